"""Lets builders take turns until one confirms a tolerance, and says why if none does."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable

from .._accuracy.goal import Goal, Verdict, as_exact, on_its_word, stated_error
from .._base import deadline
from .._base.deadline import OutOfTimeError
from .._model.model import Model
from .._oracles.ladders import BELOW_ROUNDING, OutOfReachError
from .base import Builder


def climb(builders: Iterable[Builder], goal: Goal) -> tuple[Model, str | None]:
    """The best model, and why it falls short of the goal if it does."""
    shortfalls: list[tuple[Model, str]] = []
    failure: Exception = OutOfReachError()
    try:
        for builder in builders:
            verdict, failure = _ascent(builder, goal)
            if verdict is not None and (verdict.is_confirmed or verdict.model.is_exact):
                return verdict.model, None if verdict.is_confirmed else BELOW_ROUNDING
            if verdict is not None:
                shortfalls.append((verdict.model, _reason(failure)))
            if isinstance(failure, OutOfTimeError) or not builder.may_hand_over:
                break
    except OutOfTimeError as error:
        failure = error
    if not shortfalls:
        is_plain = isinstance(failure, OutOfReachError)
        raise ValueError(f"no surrogate can be fitted: {failure}") if is_plain else failure
    model, cause = min(shortfalls, key=lambda shortfall: stated_error(shortfall[0]))
    return model, _reason(failure) if isinstance(failure, OutOfTimeError) else cause


def _ascent(builder: Builder, goal: Goal) -> tuple[Verdict | None, Exception]:
    """A builder's last verdict, and what ended its ascent if that is not confirmed."""
    verdict: Verdict | None = None
    failure: Exception = OutOfReachError()
    try:
        with builder:
            for verdict in builder.ascend(goal):  # noqa: B007
                deadline.check()
    except (OutOfReachError, MemoryError, OutOfTimeError) as error:
        # Its traceback would keep all of the builder's models alive.
        failure = error.with_traceback(None)
    if verdict is not None and not verdict.model.is_exact and deadline.left() > 0:
        with contextlib.suppress(OutOfTimeError):
            if exact := builder.exact_within(verdict.model.num_terms):
                verdict = on_its_word(as_exact(exact), goal)
    return verdict, failure


def _reason(error: Exception) -> str:
    """The notes of a run that was cut short say what became of its samples and jobs."""
    notes = " ".join(getattr(error, "__notes__", ())).removesuffix(".")
    return f"{error} ({notes})" if notes else str(error)
