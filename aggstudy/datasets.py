"""Real series that ship with the package. All are in the public domain.

``datasets/series/SOURCES.md`` gives their origins. Dates name the first day of a period,
except for the weekly CO2 readings, which keep the day of the source.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

__all__ = ["co2", "el_nino", "nile", "us_macro"]

_PACKAGE = Path(__file__).parent
# A wheel carries the folder inside the package; a checkout has it at the top level.
FOLDER = (
    _PACKAGE / "_datasets" if (_PACKAGE / "_datasets").is_dir() else _PACKAGE.parent / "datasets"
)

_MACRO = {
    "realgdp": ("real gross domestic product", "billions of 2005 US$, annual rate"),
    "realcons": ("real personal consumption", "billions of 2005 US$, annual rate"),
    "realinv": ("real gross private domestic investment", "billions of 2005 US$, annual rate"),
    "realgovt": ("real federal consumption and investment", "billions of 2005 US$, annual rate"),
    "realdpi": ("real disposable personal income", "billions of 2005 US$, annual rate"),
    "cpi": ("consumer price index, end of quarter", "1982-84 = 100"),
    "m1": ("M1 money stock, end of quarter", "billions of US$"),
    "tbilrate": ("3-month Treasury bill rate", "percent"),
    "unemp": ("unemployment rate", "percent"),
    "pop": ("population, end of quarter", "millions"),
    "infl": ("inflation rate", "percent"),
    "realint": ("real interest rate", "percent"),
}


def nile() -> xr.DataArray:
    """Annual flow of the Nile at Aswan, 1871 to 1970.

    Examples
    --------
    >>> import aggstudy as ag
    >>> ag.datasets.nile().sizes["time"]
    100
    """
    return _read("nile", {"flow": ("annual flow of the Nile at Aswan", "1e8 m3")}, "Cobb (1978)")[
        "flow"
    ]


def us_macro() -> xr.Dataset:
    """Twelve quarterly US series, 1959Q1 to 2009Q3.

    Examples
    --------
    >>> import aggstudy as ag
    >>> float(ag.datasets.us_macro().tbilrate[0])
    2.82
    """
    return _read("us_macro", _MACRO, "FRED and the US Bureau of Labor Statistics")


def co2() -> xr.DataArray:
    """Weekly CO2 at Mauna Loa, March 1958 to December 2001. The missing weeks are NaN.

    Examples
    --------
    >>> import aggstudy as ag
    >>> int(ag.datasets.co2().isnull().sum())
    59
    """
    described = {"co2": ("atmospheric CO2 at Mauna Loa", "ppmv")}
    return _read("co2", described, "Keeling and Whorf (2004)")["co2"]


def el_nino() -> xr.DataArray:
    """Monthly sea surface temperature in the Nino 1+2 region, 1950 to 2010.

    Examples
    --------
    >>> import aggstudy as ag
    >>> ag.datasets.el_nino().sizes["time"]
    732
    """
    described = {"temperature": ("sea surface temperature, Nino 1+2 region", "degC")}
    return _read("el_nino", described, "NOAA National Weather Service")["temperature"]


def _read(name: str, described: dict[str, tuple[str, str]], source: str) -> xr.Dataset:
    table = pd.read_csv(FOLDER / "series" / f"{name}.csv", parse_dates=["date"])
    variables = {
        column: (
            "time",
            table[column].to_numpy(float, copy=True),
            {"long_name": title, "units": units, "source": source},
        )
        for column, (title, units) in described.items()
    }
    return xr.Dataset(variables, coords={"time": table["date"].to_numpy()})
