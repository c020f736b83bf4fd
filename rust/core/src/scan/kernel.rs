//! The vector kernel of the scan, written once for every instruction set and precision.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use ndarray::{Array2, Array4};
use pulp::{Simd, WithSimd};

use super::plan::Plan;
use crate::memory::{CACHE_LINE, Scratch, prefetch};
use crate::runner::Watch;
use crate::tiles::pieces;
use crate::{Path, Real, Result};

/// Cells of the tile that are inverted together.
const TRIPLE: usize = 3;
/// How far ahead of their use the panel's spectra are asked for, in bytes.
const LEAD: usize = 1024;

/// The register blocks. Both phases keep three quarters of the registers as sums.
#[derive(Clone, Copy)]
pub struct Blocking {
    /// Cells of the panel in a vector.
    pub lanes: usize,
    /// Cells of the tile that meet a vector at once.
    pub series: usize,
    /// Lags inverted at once.
    pub lags: usize,
}

impl Blocking {
    pub fn of<F: Real>(path: Path) -> Self {
        let (lanes, registers) = path.geometry::<F>();
        let (series, lags) = if registers >= 32 { (6, 4) } else { (3, 2) };
        Self { lanes, series, lags }
    }
}

/// Cells, with the place of each one's column in the result.
pub struct Cells<'a, F> {
    pub range: Range<usize>,
    pub columns: &'a [usize],
    pub spectra: &'a [F],
}

/// Sets a tile against a panel.
pub struct Kernel<'a, F> {
    pub plan: Plan,
    pub waves: &'a Array4<F>,
    pub tile: Cells<'a, F>,
    pub panel: Cells<'a, F>,
    /// Whether the pairs whose tile cell comes after the panel cell may be left out.
    pub symmetric: bool,
    /// The result, by the columns of the tile and those of the panel.
    pub largest: &'a mut Array2<F>,
    pub space: &'a mut Scratch<F>,
    pub watch: &'a Watch<'a>,
}

impl<F: Real> WithSimd for Kernel<'_, F> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        if const { S::REGISTER_COUNT >= 32 } {
            self.run::<S, 6, 4>(simd)
        } else {
            self.run::<S, 3, 2>(simd)
        }
    }
}

/// For one slot and parity of the lag: the factors of the cosine and of the sine, for a triple.
type Folded<V> = [[V; TRIPLE]; 2];

impl<F: Real> Kernel<'_, F> {
    #[inline(always)]
    fn run<S: Simd, const SERIES: usize, const LAGS: usize>(self, simd: S) -> Result<()> {
        let Self { plan, tile, panel, .. } = self;
        let lanes = size_of::<F::Vector<S>>() / size_of::<F>();
        let (size, slots) = (plan.values_per_cell(), plan.slots());
        let waves = self.waves.as_slice().expect("the table is C-ordered");
        let waves = waves.as_chunks::<LAGS>().0.as_chunks::<2>().0;
        let space = self.space.slice((4 * SERIES * slots + self.largest.nrows()) * lanes)?;
        let (folded, peaks) =
            cast_slice_mut::<F, F::Vector<S>>(space).split_at_mut(4 * SERIES * slots);
        let folded = folded.as_chunks_mut::<TRIPLE>().0.as_chunks_mut::<2>().0;

        let groups = pieces(panel.range, lanes).zip(panel.columns.chunks(lanes));
        for ((cells, lane_columns), vectors) in groups.zip(panel.spectra.chunks_exact(size * lanes))
        {
            let end = if self.symmetric { cells.end.min(tile.range.end) } else { tile.range.end };
            let reach = end.saturating_sub(tile.range.start);
            if reach == 0 {
                continue;
            }
            self.watch.check()?;
            let vectors =
                cast_slice::<F, F::Vector<S>>(vectors).as_chunks::<2>().0.as_chunks::<2>().0;
            peaks.fill(Zeroable::zeroed());
            // The next group comes from main memory, a cache line for each piece and slot.
            let next = vectors.as_ptr_range().end.addr();
            let mut upcoming = next..next + size_of_val(vectors);
            for (columns, scalars) in
                tile.columns[..reach].chunks(SERIES).zip(tile.spectra.chunks_exact(size * SERIES))
            {
                let scalars = scalars.as_chunks::<SERIES>().0.as_chunks::<2>().0.as_chunks::<2>().0;
                multiply::<F, S, SERIES>(
                    simd,
                    scalars,
                    vectors,
                    plan.pieces,
                    folded,
                    &mut upcoming,
                );
                for (columns, folded) in columns.chunks(TRIPLE).zip(folded.chunks_exact(2 * slots))
                {
                    let found = invert::<F, S, LAGS>(simd, folded, waves);
                    for (&column, found) in columns.iter().zip(found) {
                        peaks[column] = F::larger(simd, peaks[column], found);
                    }
                }
            }
            let by_lane = cast_slice::<F::Vector<S>, F>(peaks).chunks_exact(lanes);
            for (kept, found) in self.largest.outer_iter_mut().zip(by_lane) {
                let kept = kept.into_slice().expect("a row is contiguous");
                for (&column, &found) in lane_columns.iter().zip(found) {
                    kept[column] = if found > kept[column] { found } else { kept[column] };
                }
            }
        }
        Ok(())
    }
}

/// Sums the products of the spectra over the pieces, and folds frequency `L/2 - f` onto `f`.
///
/// At even lags the two have the same cosine and opposite sines; at odd lags it is the reverse.
/// The result is laid out as `[triple][parity][slot]`.
#[inline(always)]
fn multiply<F: Real, S: Simd, const SERIES: usize>(
    simd: S,
    scalars: &[[[[F; SERIES]; 2]; 2]],
    vectors: &[[[F::Vector<S>; 2]; 2]],
    pieces: usize,
    folded: &mut [Folded<F::Vector<S>>],
    upcoming: &mut Range<usize>,
) {
    let slots = folded.len() / (2 * SERIES / TRIPLE);
    for slot in 0..slots {
        let range = slot * pieces..(slot + 1) * pieces;
        let mut real = [[F::Vector::<S>::zeroed(); SERIES]; 2];
        let mut imaginary = real;
        for (scalars, vectors) in scalars[range.clone()].iter().zip(&vectors[range]) {
            prefetch::<false>(std::ptr::without_provenance::<u8>(upcoming.start));
            upcoming.start = upcoming.end.min(upcoming.start + CACHE_LINE);
            for offset in (0..size_of_val(vectors)).step_by(CACHE_LINE) {
                prefetch::<true>(vectors.as_ptr().wrapping_byte_add(LEAD + offset));
            }
            for side in 0..2 {
                let [c, d] = vectors[side];
                for cell in 0..SERIES {
                    let a = F::splat(simd, scalars[side][0][cell]);
                    F::add_product(simd, &mut real[side][cell], a, c);
                    F::sub_product(simd, &mut imaginary[side][cell], a, d);
                    let b = F::splat(simd, scalars[side][1][cell]);
                    F::add_product(simd, &mut real[side][cell], b, d);
                    F::add_product(simd, &mut imaginary[side][cell], b, c);
                }
            }
        }
        for triple in 0..SERIES / TRIPLE {
            let (even, odd) = (2 * triple * slots + slot, (2 * triple + 1) * slots + slot);
            for (place, cell) in (TRIPLE * triple..TRIPLE * (triple + 1)).enumerate() {
                folded[even][0][place] = F::plus(simd, real[0][cell], real[1][cell]);
                folded[odd][0][place] = F::minus(simd, real[0][cell], real[1][cell]);
                folded[even][1][place] = F::minus(simd, imaginary[0][cell], imaginary[1][cell]);
                folded[odd][1][place] = F::plus(simd, imaginary[0][cell], imaginary[1][cell]);
            }
        }
    }
}

/// The largest absolute correlation of each cell of a triple with each lane.
///
/// Lags `τ` and `-τ` are `c - s` and `c + s`, so the larger of the two is `|c| + |s|`.
#[inline(always)]
fn invert<F: Real, S: Simd, const LAGS: usize>(
    simd: S,
    folded: &[Folded<F::Vector<S>>],
    waves: &[[[F; LAGS]; 2]],
) -> [F::Vector<S>; TRIPLE] {
    let slots = folded.len() / 2;
    let mut peaks = [F::Vector::<S>::zeroed(); TRIPLE];
    for (parity, folded) in [&folded[..slots], &folded[slots..]].into_iter().enumerate() {
        let mut start = parity * slots;
        while let Some(waves) = waves.get(start..start + slots) {
            let mut sums = [[[F::Vector::<S>::zeroed(); TRIPLE]; LAGS]; 2];
            for (folded, waves) in folded.iter().zip(waves) {
                for part in 0..2 {
                    let factors = folded[part];
                    for lag in 0..LAGS {
                        let wave = F::splat(simd, waves[part][lag]);
                        for (sum, factor) in sums[part][lag].iter_mut().zip(factors) {
                            F::add_product(simd, sum, wave, factor);
                        }
                    }
                }
            }
            for (cosines, sines) in sums[0].iter().zip(&sums[1]) {
                for place in 0..TRIPLE {
                    let (c, s) =
                        (F::magnitude(simd, cosines[place]), F::magnitude(simd, sines[place]));
                    peaks[place] = F::larger(simd, peaks[place], F::plus(simd, c, s));
                }
            }
            start += 2 * slots;
        }
    }
    peaks
}
