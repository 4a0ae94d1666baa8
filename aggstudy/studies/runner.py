"""`run`: a study from its settings to its result."""

import contextlib
import math
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
import numpy as np
import xarray as xr

from aggstudy.errors import CodeError, InputError
from aggstudy.io import netcdf
from aggstudy.io.encoding import check_storable
from aggstudy.io.files import PathLike, check_output
from aggstudy.io.local import read_here
from aggstudy.labelled import checks
from aggstudy.labelled.batch import Results
from aggstudy.studies import results, spec
from aggstudy.studies.checkpoints import Checkpoint, MemoryPart, claim
from aggstudy.studies.code import CodeLike
from aggstudy.studies.design import Design, redesigned
from aggstudy.studies.dry_run import record_bytes
from aggstudy.studies.extension import Previous, saved_settings
from aggstudy.studies.parts import Source, plan
from aggstudy.studies.precision import Target
from aggstudy.studies.progress import Reporter
from aggstudy.studies.spec import Study
from aggstudy.studies.workers import Workers, active_client
from aggstudy.studies.workers import workers as start_workers

# Records up to this size are kept in a result file unasked, and need no files when there is none.
SMALL_RECORDS = 2**25


class CautionWarning(UserWarning):
    """What a result's attribute ``cautions`` will say, before the work starts."""


def run(
    study: Study | Mapping[str, Any] | PathLike,
    output: PathLike | None = None,
    *,
    replicates: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    extend: bool = False,
    keep_replicates: bool | None = None,
    target_mcse: float | Mapping[str, float] | None = None,
    max_replicates: int = 1_000_000,
    progress: bool | None = None,
    code: CodeLike = None,
) -> xr.Dataset:
    """Run a study, and return its result.

    The numbers never depend on `workers`, `scheduler` or interruptions.

    Parameters
    ----------
    study : Study, dict, path or the name of a bundled study
    output : path, optional
        The netCDF file to write. Finished parts are kept beside it until it is written, and the
        same call goes on from them after an interruption.
    replicates : int, optional
        In place of the study's own number.
    workers : int, optional
        Cores of this machine. By default all cores, or the active Dask ``Client``.
    scheduler : str, optional
        The address of a Dask scheduler.
    overwrite : bool
        Replace an existing `output`.
    extend : bool
        Start from the result in `output`, of the same study with fewer replicates, tests or
        values on its axes. More replicates need the old ones to have been kept.
    keep_replicates : bool, optional
        Keep each replicate's statistics in the result. By default they are kept in a file if they
        take at most 32 MiB, or if the extended result has them.
    target_mcse : float or dict, optional
        Add replicates until no Monte Carlo error exceeds this. A dict, such as
        ``{"power": 0.005}``, holds only the named figures to their targets.
    max_replicates : int
        Where `target_mcse` gives up. The attribute ``target_mcse_reached`` tells whether it did.
    progress : bool, optional
        Show a progress bar and notes. By default, only a long run in a notebook shows its bar.
    code : path, list or dict, optional
        Your own statistics, processes and innovations that the study names; see `Study`.

    Examples
    --------
    >>> import aggstudy as ag
    >>> result = ag.run("lee-wei", replicates=100)
    >>> result.power.dims
    ('test', 'phi', 'm', 'delta', 'alpha')
    """
    source, study = study, spec.as_study(study, code)
    if replicates is not None:
        study = study.replace(replicates=replicates)
    given = spec.design(study)
    design = redesigned(given, study.settled(legacy=False))
    workers = None if workers is None else checks.whole("workers", workers, 1)
    target = None if target_mcse is None else Target(design, target_mcse, max_replicates)
    if extend and (overwrite or output is None or not Path(output).expanduser().is_file()):
        raise InputError("extend needs the output of an earlier run, and no overwrite")
    reporter = Reporter(progress)

    with contextlib.ExitStack() as stack:
        stack.enter_context(_explained(source, code, output is not None))
        checkpoint = previous = None
        if output is not None:
            check_saving(design, output, overwrite or extend)
            root = stack.enter_context(claim(Path(output).expanduser()))
            output = check_output(
                output, overwrite=overwrite or extend
            )  # a run may just have ended
            if extend:
                old = stack.enter_context(netcdf.load(output, chunks={}))
                saved = saved_settings(old)
                count = max(study.replicates, saved.replicates if target else 0)
                settings = study.settled(False, saved).model_copy(update={"replicates": count})
                design = redesigned(design, settings)
                previous = Previous(old, design)
            checkpoint = Checkpoint(root, design)
            # Release 0.1.0 named its parts without the bootstrap's scheme, which was "residual".
            older, legacy = Checkpoint(root, given), design.settings
            if older.folder.is_dir() and not checkpoint.folder.is_dir():
                legacy = study.settled(True).model_copy(update={"replicates": legacy.replicates})
                checkpoint, design = older, redesigned(design, legacy)
                reporter.note("The parts are those of release 0.1.0, so residuals are resampled.")
        elif target or record_bytes(design) > 4 * SMALL_RECORDS:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            checkpoint = Checkpoint(Path(folder), design)
        for caution in design.cautions:
            warnings.warn(caution, CautionWarning, stacklevel=2)
        compute = stack.enter_context(start_workers(workers, scheduler, reporter.note))
        sources = _recover(design, checkpoint, previous, reporter)
        work = _Work(compute, checkpoint, previous, reporter, sources)

        while True:
            figures, complete = work.figures(design, need_records=bool(keep_replicates))
            if not target or (more := target.next_replicates(figures, design, reporter)) is None:
                break
            design = redesigned(design, design.settings.model_copy(update={"replicates": more}))

        if keep_replicates is None:
            small = output is not None and record_bytes(design) <= SMALL_RECORDS
            keep_replicates = complete and (small or bool(previous and previous.kept))
        result = results.assemble(design, figures, work.sources if keep_replicates else None)
        result.attrs |= target.attributes(figures) if target else {}
        with dask.config.set(scheduler="synchronous"):  # the parts are on this machine
            if output is None:
                return result.compute()
            netcdf.write(result, output, release=netcdf.close_readers)
        assert checkpoint is not None
        if checkpoint.reach > design.settings.replicates:
            reporter.note(
                f"Parts of a run with more replicates remain in {checkpoint.folder}. "
                "Go on from them with more --replicates and --overwrite, or delete them."
            )
        else:
            checkpoint.remove()
        return _reopened(output, result.nbytes > 4 * SMALL_RECORDS)


def check_saving(design: Design, output: PathLike, overwrite: bool) -> None:
    """Refuse, before any work, a result that could not be written."""
    check_output(output, overwrite=overwrite)
    names: dict[Any, Any] = {name: axis.values for name, axis in design.grid.parameters.items()}
    for block in design.blocks:
        names |= dict.fromkeys(block.fields) | {block.experiment.dim: block.experiment.methods}
    check_storable(names)


def _reopened(output: PathLike, large: bool) -> xr.Dataset:
    """The figures in memory. Many kept replicates stay in the file, which no worker need see."""
    saved: xr.Dataset = netcdf.load(output, chunks={} if large else None)
    for variable in saved.variables.values():
        if variable.chunks and "replicate" not in variable.dims:
            variable.load(scheduler="synchronous")
    if active_client() is not None:
        saved.update({name: read_here(v) for name, v in saved.variables.items() if v.chunks})
    return saved


@contextlib.contextmanager
def _explained(study: Any, code: CodeLike, saved: bool) -> Iterator[None]:
    """Add to a fault of the user's code where it arose, and the call that gives its series."""
    try:
        yield
    except CodeError as error:
        arguments = [repr(str(study)) if isinstance(study, str | Path) else "study"]
        arguments += [str(error.replicate or 0), *["changed=True"] * error.changed]
        if code is not None:
            arguments.append(f"code={repr(str(code)) if isinstance(code, str | Path) else 'code'}")
        arguments += [f"{name}={label!r}" for name, label in error.labels.items()]
        advice = f". To get that series, call aggstudy.replay({', '.join(arguments)})."
        advice += " The finished parts are kept, for as long as the code stays the same." * saved
        raise error.located(error.labels, advice) from error.__cause__


def _recover(
    design: Design, checkpoint: Checkpoint | None, previous: Previous | None, reporter: Reporter
) -> dict[str, list[Source]]:
    """The records that exist already, by block."""
    found, damaged = checkpoint.recover() if checkpoint else ([], 0)
    if found:
        reporter.note(f"Going on from {len(found)} finished parts.")
    elif checkpoint and {*checkpoint.folder.parent.glob("*/")} - {checkpoint.folder}:
        reporter.note(
            f"{checkpoint.folder.parent} holds parts of other settings or other code. They are not "
            "used, and can be deleted."
        )
    if damaged:
        reporter.note(f"{damaged} damaged parts will be recomputed.")
    return {
        block.name: [s for s in found if s.part.block == block.name]
        + (previous.sources(block) if previous else [])
        for block in design.blocks
    }


@dataclass
class _Work:
    """The state of a run, which outlasts a rise in the number of replicates."""

    workers: Workers
    checkpoint: Checkpoint | None
    previous: Previous | None
    reporter: Reporter
    sources: dict[str, list[Source]]

    def figures(self, design: Design, need_records: bool) -> tuple[dict[str, Results], bool]:
        """Every block's figures, and whether all replicates' records are at hand."""
        figures = {block.name: results.blank_figures(block) for block in design.blocks}
        wanted = {block.name: np.arange(block.cells) for block in design.blocks}
        complete = True
        if self.previous and not self.previous.kept:
            if self.previous.has_figures(design) and not need_records:
                complete = False
                for block in design.blocks:
                    done = self.previous.copy_figures(block, figures[block.name])
                    wanted[block.name] = np.setdiff1d(wanted[block.name], done)
            else:
                self.previous = None
                self.reporter.note(
                    "The saved result has no kept replicates, so its cells are computed again. "
                    "With --keep-replicates, a later extension will not need to."
                )
        self._compute(design, wanted)
        for block in design.blocks:
            results.summarise(design, block, wanted[block.name], self.sources[block.name], figures)
        return figures, complete

    def _compute(self, design: Design, wanted: Mapping[str, Any]) -> None:
        replicates = design.settings.replicates
        wanted = {
            b.name: wanted[b.name][design.admissible(b)[wanted[b.name]]] for b in design.blocks
        }
        parts = [
            part
            for block in design.blocks
            for part in plan(
                design, block, wanted[block.name], replicates, self.sources[block.name]
            )
        ]
        count = sum(len(part.cells) * (part.stop - part.start) for part in parts)
        total = replicates * sum(int(design.admissible(block).sum()) for block in design.blocks)
        if count < total:
            self.reporter.note(f"Computing {count:,} of {total:,} replicates of cells.")
        if not parts:
            return
        with self.reporter.bar(
            f"{replicates:,} replicates", math.fsum(p.cost for p in parts)
        ) as advance:

            def finished(source: Source) -> None:
                self.sources[source.part.block].append(source)
                advance(source.part.cost)

            store = self.checkpoint.write if self.checkpoint else MemoryPart
            self.workers(design, parts, store, finished)
