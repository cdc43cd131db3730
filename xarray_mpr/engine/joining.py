"""Which slices of a stack are filled together, and the spans in which that is done."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..core.fit.seasons import Basis
from ..core.grid.windows import Span
from .roster import Roster, Series
from .stack import Batch, Fields, Place


class Joining(NamedTuple):
    """The last `axes` leading axes are filled together, the first of them in `spans`."""

    axes: int
    spans: Sequence[Span]
    dates: np.ndarray | None
    """Along the spans, if they have an order."""
    sources: np.ndarray
    """Each slice's variable, over those axes; 1 long where it does not vary."""
    guides: tuple[Any, ...] = ()
    """Covariates, with the axes of the values; 1 long where they do not vary."""
    guide_labels: tuple[str, ...] = ()
    stored: Mapping[str, Any] | None = None
    """Fitted couplings, over the other leading axes and the spans' slots."""
    basis: Basis | None = None
    """Of the seasons that the dates may have."""
    kept: Any = None
    """Which of those to use, over the other leading axes and the cycles; None leaves that to cross-validation."""

    def axis(self, lead: Place) -> int:
        return len(lead) - self.axes

    def chunks(self, lead: Place) -> tuple[tuple[int, ...], ...]:
        """The slices that each batch gives to the result."""
        first, owned = self.axis(lead), tuple(len(span.owns) for span in self.spans)
        return tuple((1,) * size if k < first else owned if k == first else (size,) for k, size in enumerate(lead))

    def batch(self, lead: Place, place: Place, number: int, dates: range) -> Batch:
        """Some `dates` at one `place` along the other leading axes."""
        joined = [dates, *map(range, lead[len(place) + 1 :])][: self.axes]
        return Batch((*place, number, *[0] * self.axes)[: len(lead)], [range(n, n + 1) for n in place] + joined)

    def batches(self, lead: Place) -> Iterator[Batch]:
        """What each span reads."""
        for place, (k, span) in product(np.ndindex(lead[: self.axis(lead)]), enumerate(self.spans)):
            yield self.batch(lead, place, k, span.reads)

    def _number(self, batch: Batch) -> int:
        return batch.at[-self.axes] if self.axes else 0

    def owned(self, batch: Batch) -> Batch:
        """What a span fills."""
        first, span = self.axis(batch.at), self.spans[self._number(batch)]
        return batch._replace(ranges=[span.owns if k == first else cells for k, cells in enumerate(batch.ranges)])

    def slot_chunks(self, lead: Place) -> tuple[tuple[int, ...], ...]:
        """Those of a stored coupling: along the other leading axes, and the slots."""
        return *((1,) * size for size in lead[: self.axis(lead)]), tuple(span.slots for span in self.spans)

    def slots(self, batch: Batch) -> Batch:
        """A span's share of a stored coupling."""
        first, number = self.axis(batch.at), self._number(batch)
        start = sum(span.slots for span in self.spans[:number])
        return Batch(
            (*batch.at[:first], number), [*batch.ranges[:first], range(start, start + self.spans[number].slots)]
        )

    def _series(self, lead: Place) -> Iterator[Series]:
        first = self.axis(lead)
        for band in np.ndindex(lead[first + 1 :]):
            place = np.minimum((0, *band)[: self.axes], np.array(self.sources.shape) - 1).astype(int)
            yield Series(0, band, int(self.sources[tuple(place)]), True)
        for k, guide in enumerate(self.guides):
            dated = bool(self.axes) and guide.shape[first] > 1
            yield from (Series(k + 1, band, -1 - k, dated) for band in np.ndindex(guide.shape[first + 1 : -2]))

    def roster(self, lead: Place, span: Span) -> Roster:
        dates = None if self.dates is None else self.dates[span.reads.start : span.reads.stop]
        basis = None if self.basis is None else self.basis.part(span.reads)
        sources = self.sources.ravel() if self.axes and len(self.sources) > 1 else None
        series = list(self._series(lead))
        return Roster(span, self.axis(lead), bool(self.axes), series, self.guide_labels, dates, basis, sources)

    def span(self, batch: Batch) -> Span:
        return self.spans[self._number(batch)]


class Stack(NamedTuple):
    """All that the engine is given, as NumPy or dask arrays."""

    fields: Fields
    given: Any
    """Each slice's parameters along the last axis; NaN for those to be estimated."""
    joining: Joining | None = None


def own_ranges(guide: Any, batch: Batch) -> list[range]:
    """The slices of a covariate that go with a batch."""
    return [cells if size > 1 else range(1) for cells, size in zip(batch.ranges, guide.shape, strict=False)]
