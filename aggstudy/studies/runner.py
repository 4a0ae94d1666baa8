"""`run`: a study from its settings to its result."""

import contextlib
import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.io.files import PathLike, check_output
from aggstudy.io.netcdf import load, save
from aggstudy.labelled import checks
from aggstudy.labelled.batch import Results
from aggstudy.studies import engines, results
from aggstudy.studies.checkpoints import Checkpoint, MemoryPart, claim
from aggstudy.studies.design import Design, design_of
from aggstudy.studies.estimate import record_bytes
from aggstudy.studies.extension import Previous, saved_design
from aggstudy.studies.parts import Source, plan
from aggstudy.studies.precision import Target
from aggstudy.studies.progress import Reporter
from aggstudy.studies.spec import Study, as_study

# Records up to this size are kept in a result file unasked, and need no files when there is none.
SMALL_RECORDS = 2**25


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
    progress: bool = False,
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
        Threads on this machine. By default all cores, or the active Dask ``Client``.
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
    progress : bool
        Show a progress bar and notes on standard error.

    Examples
    --------
    >>> import aggstudy as ag
    >>> result = ag.run("lee-wei", replicates=100)
    >>> result.power.dims
    ('test', 'phi', 'm', 'delta', 'alpha')
    """
    study = as_study(study)
    if replicates is not None:
        study = study.replace(replicates=replicates)
    design = design_of(study.to_json())
    workers = None if workers is None else checks.whole("workers", workers, 1)
    target = None if target_mcse is None else Target(design, target_mcse, max_replicates)
    if extend and (overwrite or output is None or not Path(output).expanduser().is_file()):
        raise InputError("extend needs the output of an earlier run, and no overwrite")
    reporter = Reporter(progress)

    with contextlib.ExitStack() as stack:
        checkpoint = previous = None
        if output is not None:
            output = check_output(output, overwrite=overwrite or extend)
            checkpoint = Checkpoint(stack.enter_context(claim(output)), design)
            check_output(output, overwrite=overwrite or extend)  # a run may just have finished
        elif target or record_bytes(design) > 4 * SMALL_RECORDS:
            checkpoint = Checkpoint(
                Path(stack.enter_context(tempfile.TemporaryDirectory())), design
            )
        if extend and output:
            old = stack.enter_context(load(output, chunks={}))
            if target and (count := saved_design(old).settings.replicates) > study.replicates:
                study = study.replace(replicates=count)
                design = design_of(study.to_json())
            previous = Previous(old, design)
        engine = stack.enter_context(engines.engine(workers, scheduler, reporter.note))
        work = _Work(
            engine, checkpoint, previous, reporter, _recover(design, checkpoint, previous, reporter)
        )

        while True:
            figures, complete = work.figures(design, need_records=bool(keep_replicates))
            if (
                target is None
                or (more := target.next_replicates(figures, design, reporter)) is None
            ):
                break
            study = study.replace(replicates=more)
            design = design_of(study.to_json())

        if keep_replicates is None:
            small = output is not None and record_bytes(design) <= SMALL_RECORDS
            keep_replicates = complete and (small or bool(previous and previous.kept))
        result = results.assemble(design, figures, work.sources if keep_replicates else None)
        result.attrs |= target.attributes(figures) if target else {}
        with dask.config.set(scheduler="synchronous"):  # the parts are on this machine
            if output is None:
                return result.compute()
            save(result, output)
        assert checkpoint is not None
        if checkpoint.reach > study.replicates:
            reporter.note(
                f"Parts of a run with more replicates remain in {checkpoint.folder}. "
                "Go on from them with more --replicates and --overwrite, or delete them."
            )
        else:
            checkpoint.remove()
    saved: xr.Dataset = load(output, chunks={} if result.nbytes > 4 * SMALL_RECORDS else None)
    return saved


def _recover(
    design: Design, checkpoint: Checkpoint | None, previous: Previous | None, reporter: Reporter
) -> dict[str, list[Source]]:
    """The records that exist already, by block."""
    found, damaged = checkpoint.recover() if checkpoint else ([], 0)
    if found:
        reporter.note(f"Going on from {len(found)} finished parts.")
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

    engine: engines.Engine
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
        parts: Sequence[Any] = [
            part
            for block in design.blocks
            for part in plan(
                design, block, wanted[block.name], replicates, self.sources[block.name]
            )
        ]
        count = sum(len(part.cells) * (part.stop - part.start) for part in parts)
        total = replicates * sum(block.cells for block in design.blocks)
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
            self.engine(design.settings.model_dump_json(exclude_none=True), parts, store, finished)
