//! Cutting index ranges into pieces.

use std::ops::Range;

/// Consecutive pieces of `size` indices; the last may be shorter.
pub fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start.saturating_add(size)))
}

/// The fewest pieces of at most `limit` indices, of nearly equal length.
pub fn even_pieces(
    range: Range<usize>,
    limit: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    let count = range.len().div_ceil(limit.max(1)).max(1);
    let size = range.len().div_ceil(count);
    pieces(range, size)
}

/// Every pair of an outer and an inner item.
pub fn pairs<A: Clone, B>(
    outer: impl Iterator<Item = A> + Clone,
    inner: impl Iterator<Item = B> + Clone,
) -> impl Iterator<Item = (A, B)> + Clone
where
    B: Clone,
{
    outer.flat_map(move |a| inner.clone().map(move |b| (a.clone(), b)))
}
