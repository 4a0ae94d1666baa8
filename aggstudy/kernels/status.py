"""Why a series gave no result. The codes are stored in files, so they never change."""

OK = 0
TOO_SHORT = 1
CONSTANT = 2
GAPPED = 3
INFINITE = 4
SINGULAR = 5
NOT_CONVERGED = 6
BAD_MODEL = 7
COLLINEAR = 8
NO_REGRESSOR = 9
UNDETERMINED = 10

MEANINGS = (
    "ok too_short constant gapped infinite singular not_converged bad_model "
    "collinear no_regressor undetermined"
)
