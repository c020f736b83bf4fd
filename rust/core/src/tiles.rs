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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_cover_the_range() {
        assert_eq!(Vec::from_iter(pieces(3..10, 3)), [3..6, 6..9, 9..10]);
        assert_eq!(Vec::from_iter(pieces(0..2, 0)), [0..1, 1..2]);
        assert_eq!(pieces(4..4, 3).count(), 0);
    }

    #[test]
    fn even_pieces_leave_no_sliver() {
        assert_eq!(Vec::from_iter(even_pieces(0..257, 256)), [0..129, 129..257]);
        assert_eq!(even_pieces(4..4, 3).count(), 0);
    }
}
