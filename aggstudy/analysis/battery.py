"""All the change tests at every m, and one bootstrap that judges them together.

Each draw is a series from the fitted model without a change. It is adjusted, detrended and
aggregated just as the data were, so the p-values allow for those steps.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from aggstudy.analysis.models import FEWEST_BLOCKS, Model
from aggstudy.analysis.settings import Settings
from aggstudy.analysis.subject import Blocks, Subject
from aggstudy.changepoint.adjusted_pvalues import judge
from aggstudy.changepoint.autocovariance import difference
from aggstudy.changepoint.registry import build_test
from aggstudy.changepoint.scans import interval_of, model_draws, scan
from aggstudy.estimation.residuals import residuals
from aggstudy.kernels import rows
from aggstudy.kernels.compiled import Floats
from aggstudy.labelled.frequency import Frequency
from aggstudy.segmentation.history import History, history_of
from aggstudy.segmentation.seasons import find_seasons, is_short, waves

# The kind of change that each test looks for, and its share of alpha.
BATTERY = {
    "lr": ("level", 1.0),
    "shifts": ("level", 1.0),
    "cusum": ("level", 0.25),
    "lr-slope": ("slope", 0.5),
    "bend": ("slope", 0.25),
    "cusum-squares": ("variance", 0.5),
    "score-cusum": ("dynamics", 0.25),
    "acf-cusum": ("dynamics", 0.125),
}
# The likelihood ratios date a change in the mean best.
DATING = {"level": "lr", "slope": "lr-slope"}
TESTS = {name: build_test("lr-estimated" if name == "lr" else name) for name in BATTERY}


def kind_of(name: str) -> str:
    """The kind of change that a test looks for."""
    return BATTERY[name][0]


@dataclass(frozen=True)
class Battery:
    """The tests of one history. `waves` are its seasons' columns, and `period` its models'."""

    history: History
    waves: Floats
    period: int
    aggregates: list[Blocks]
    settings: Settings

    @classmethod
    def of(cls, subject: Subject, settings: Settings, frequency: Frequency) -> "Battery":
        """Find the seasons and the history of `subject`, and its blocks."""
        cycles, slots = settings.cycles_for(subject, frequency), subject.slots()
        seasons = find_seasons(subject.values, slots, cycles, forced=settings.seasonal != "auto")
        shape = {None: "auto", True: "line", False: "level"}[settings.trend]
        history = history_of(subject.x.data, slots, seasons, shape, settings.level, not subject.log)
        period = (
            int(cycles[0]) if cycles and is_short(cycles[0]) and not subject.clock.skipped else 1
        )
        aggregates = subject.blocks(settings.m or frequency.m, settings.how, frequency.named)
        return cls(history, waves(seasons, slots), period, aggregates, settings)

    @cached_property
    def unchanged(self) -> Floats:
        """The series less its firm pieces, which would pass for a unit root."""
        return self.history.y - self.history.clear

    @cached_property
    def null(self) -> Model:
        """The model without a change."""
        d, seasonal = self.settings.d, self.settings.seasonal
        seasons = int(seasonal == "moving"), 1 if seasonal == "fixed" else self.period
        trend = self.settings.trend
        if self.history.steady and not (d or seasons[0]):
            d, trend = 0, bool(self.history.pieces["sloped"])
        return Model.chosen(self.unchanged, self.waves[:, :0], d, seasons, trend)

    @property
    def trend(self) -> bool:
        """Whether that model has a line or a drift."""
        null = self.null
        return bool(null.columns.size or (null.unit_roots == 1 and null.row[rows.MEAN]))

    @property
    def names(self) -> list[str]:
        """The tests that apply. Only a series that moves has a slope to test."""
        moves = self.trend or self.null.unit_roots
        return [name for name in BATTERY if moves or kind_of(name) != "slope"]

    def lost(self, name: str) -> int:
        """How often an aggregate is differenced before a test gets it."""
        return 0 if kind_of(name) in DATING else self.null.unit_roots

    @cached_property
    def errors(self) -> Floats:
        """That model's residuals."""
        return residuals(self.unchanged - self.null.fixed, self.null.row)

    def observed(self, name: str, blocks: Blocks) -> Floats:
        """The one-series tile that a test gets. Only the tests of the mean see the clear pieces."""
        tile, pieces = self._level(self.unchanged[:, None]), self.history.clear
        if kind_of(name) in DATING:  # their shifts are kept out of the slope
            tile += (pieces - np.median(np.diff(pieces)) * np.arange(len(tile)))[:, None]
        return difference(blocks.of(tile / self._swing), self.lost(name))

    @cached_property
    def outcome(self) -> dict[str, Floats]:
        """The tests over (m, test), NaN where one fails. A ``cut`` counts the series' values."""
        settings, n = self.settings, len(self.unchanged)
        shape, draws = (len(self.aggregates), len(self.names)), settings.draws(n)
        pooled, cut, done = np.full((*shape, 1 + draws), np.nan), np.full(shape, np.nan), 1
        tested = [(i, b) for i, b in enumerate(self.aggregates) if len(b.ends) >= FEWEST_BLOCKS]
        for (i, blocks), (j, name) in product(tested, enumerate(self.names)):
            (pooled[i, j, 0],), (before,) = scan(TESTS[name], self.observed(name, blocks))
            cut[i, j] = blocks.ends[0] + blocks.m * (before + self.lost(name) - 1)
        inverse = np.linalg.pinv(np.column_stack([np.diff(self.waves, axis=0), np.ones(n - 1)]))
        for tiles in model_draws(self.null.row, self.errors, n, draws, settings.seed):
            adjusted = (x - self.waves @ (inverse[:-1] @ np.diff(x, axis=0)) for x in tiles)
            wild, shuffled = map(self._level, adjusted)
            own = slice(done, done := done + wild.shape[1])
            for i, blocks in tested:
                # Wild draws keep an outlier or a turbulent spell, so neither passes for a shift.
                of_mean, of_rest = blocks.of(wild / self._swing), blocks.of(shuffled)
                for j, name in enumerate(self.names):
                    tile = np.diff(
                        of_mean if kind_of(name) in DATING else of_rest, self.lost(name), 0
                    )
                    pooled[i, j, own] = scan(TESTS[name], tile)[0]
        # As in a single test's bootstrap: if most draws fail, they are not like the series.
        failed = np.isnan(pooled[..., 0]) | (np.isnan(pooled).mean(axis=-1) > 0.5)
        pooled[failed], cut[failed] = np.nan, np.nan
        judged = judge(pooled, np.array([BATTERY[name][1] for name in self.names]), settings.alpha)
        names = ("pvalue", "pvalue_adjusted", "pvalue_within_m", "critical")
        found = {"statistic": pooled[..., 0], "drawn": pooled[..., 1:], "cut": cut}
        return found | dict(zip(names, judged, strict=True))

    def interval(self, name: str, blocks: Blocks, cut: int, others: list[int]) -> Floats:
        """The interval of a `cut` between the `others`, all counted in the series' values."""
        ends, by_ratio = blocks.ends[self.lost(name) :], kind_of(name) in DATING and name != "cusum"
        at, *near = np.searchsorted(ends, [cut, *others], side="right").tolist()
        test, seed = (DATING[kind_of(name)], None) if by_ratio else (name, self.settings.seed)
        found = interval_of(
            TESTS[test], self.observed(name, blocks), at, near, self.settings.level, seed
        )
        return np.asarray(ends[0] + blocks.m * (found - 1))

    @cached_property
    def _swing(self) -> Floats | float:
        """What evens out the swings of a steady series that is not in logs."""
        return self.history.swing[:, None] if self.history.steady and not self.history.logs else 1.0

    def _level(self, tile: Floats) -> Floats:
        """A tile without its trend and its mean."""
        t, roots = np.arange(len(tile))[:, None] - (len(tile) - 1) / 2, self.null.unit_roots
        if self.trend and not roots:
            tile = tile - t * (t.T @ tile) / (t.T @ t)
        elif self.trend or roots > 1:
            tile = tile - t * (tile[-1] - tile[0]) / (len(tile) - 1)
        return np.asarray(tile - tile.mean(axis=0))
