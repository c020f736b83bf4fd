//! Chooses orders and solves the normal equations, for a vector of cells at a time.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use crate::memory::Scratch;
use crate::runner::Watch;
use crate::{Real, Result};

/// What is left of a sum of squares below this share of it is rounding error. A lag with so
/// little of its own is collinear with the shorter ones, and gets no coefficient.
const NEGLIGIBLE: f64 = 1e-13;
/// From this order on, one vector of cells takes long enough to check for an interrupt.
const SLOW_ORDER: usize = 32;

/// The information criterion without logarithms: order `k` minimizes `RSS_k * factors[k]`.
pub struct Selection {
    factors: Vec<f64>,
}

impl Selection {
    /// Orders that leave fewer than two degrees of freedom are never chosen.
    pub fn new(penalty: f64, sample: usize, max_order: usize) -> Self {
        let factor = |order: usize| (penalty * order as f64 / (sample - order - 1) as f64).exp();
        let allowed = 1..=max_order.min(sample.saturating_sub(2));
        Self { factors: std::iter::once(1.0).chain(allowed.map(factor)).collect() }
    }
}

/// Every slice is a sequence of lines as long as `orders`.
pub struct Solver<'a> {
    /// The partial sums of lagged products at both ends of the series.
    pub heads: &'a [f64],
    pub tails: &'a [f64],
    pub steps: usize,
    pub floor: f64,
    /// If there is one, it overwrites `orders`.
    pub selection: Option<&'a Selection>,
    pub orders: &'a mut [f64],
    /// The result: the variance, then the coefficients.
    pub models: &'a mut [f64],
    pub space: &'a mut Scratch<f64>,
    pub watch: &'a Watch<'a>,
}

impl WithSimd for Solver<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let orders = cast_slice_mut::<f64, S::f64s>(self.orders);
        let models = cast_slice_mut::<f64, S::f64s>(self.models);
        let (stride, size) = (orders.len(), models.len() / orders.len());
        let space = cast_slice_mut(self.space.slice((size + 1) * size * S::F64_LANES)?);
        let (matrix, residuals) = space.split_at_mut(size * size);
        let mut system = System {
            simd,
            size,
            stride,
            steps: self.steps,
            floor: self.floor,
            heads: &[],
            tails: &[],
            matrix,
            residuals,
        };
        for (index, order) in orders.iter_mut().enumerate() {
            if size > SLOW_ORDER {
                self.watch.check()?;
            }
            system.heads = &cast_slice(self.heads)[index..];
            system.tails = &cast_slice(self.tails)[index..];
            if let Some(selection) = self.selection {
                system.eliminate(simd.splat_f64s((size - 1) as f64));
                *order = system.best_order(selection);
            }
            system.eliminate(*order);
            system.write_model(*order, &mut models[index..]);
        }
        Ok(())
    }
}

/// The products of the lags `0..size` of a vector of cells. Lag 0 is the response.
struct System<'a, S: Simd> {
    simd: S,
    size: usize,
    stride: usize,
    steps: usize,
    floor: f64,
    heads: &'a [S::f64s],
    tails: &'a [S::f64s],
    /// After elimination, `[a][b]` holds the multiplier of lag `a` in lag `b > a` or in lag 0.
    matrix: &'a mut [S::f64s],
    /// The residual sum of squares at each order.
    residuals: &'a mut [S::f64s],
}

impl<S: Simd> System<'_, S> {
    #[inline(always)]
    fn sample(&self, orders: S::f64s) -> S::f64s {
        self.simd.sub_f64s(self.simd.splat_f64s(self.steps as f64), orders)
    }

    #[inline(always)]
    fn negligible(&self, lag: usize) -> S::f64s {
        let bound = self
            .simd
            .mul_f64s(self.tails[lag * self.size * self.stride], self.simd.splat_f64s(NEGLIGIBLE));
        // The reciprocal of a subnormal pivot would overflow.
        self.simd.max_f64s(bound, self.simd.splat_f64s(f64::MIN_POSITIVE))
    }

    /// Fills the upper triangle for the sample that starts at each lane's order.
    #[inline(always)]
    fn fill(&mut self, orders: S::f64s) {
        let Self { simd, size, stride, .. } = *self;
        let ridge = simd.mul_f64s(self.sample(orders), simd.splat_f64s(self.floor));
        for a in 0..size {
            for b in a..size {
                let mut head = simd.splat_f64s(0.0);
                for order in b..size {
                    let chosen = simd.equal_f64s(orders, simd.splat_f64s(order as f64));
                    head = simd.select_f64s(
                        chosen,
                        self.heads[((order - a) * size + b - a) * stride],
                        head,
                    );
                }
                let sum = simd.sub_f64s(self.tails[(a * size + b - a) * stride], head);
                self.matrix[a * size + b] = if a == b { simd.add_f64s(sum, ridge) } else { sum };
            }
        }
    }

    /// Gaussian elimination of the lags in turn, passing over unused and collinear ones.
    #[inline(always)]
    fn eliminate(&mut self, orders: S::f64s) {
        self.fill(orders);
        let Self { simd, size, .. } = *self;
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        self.residuals[0] = self.matrix[0];
        for a in 1..size {
            let pivot = self.matrix[a * size + a];
            let sound = simd.greater_than_f64s(pivot, self.negligible(a));
            let used = simd.greater_than_or_equal_f64s(orders, simd.splat_f64s(a as f64));
            let inverse =
                simd.select_f64s(simd.and_m64s(sound, used), simd.div_f64s(one, pivot), zero);
            let response = self.matrix[a];
            self.matrix[a * size] = simd.mul_f64s(response, inverse);
            self.residuals[a] = self.residuals[a - 1];
            f64::sub_product(simd, &mut self.residuals[a], self.matrix[a * size], response);
            for b in a + 1..size {
                let multiplier = simd.mul_f64s(self.matrix[a * size + b], inverse);
                f64::sub_product(simd, &mut self.matrix[b], multiplier, response);
                for c in b..size {
                    let above = self.matrix[a * size + c];
                    f64::sub_product(simd, &mut self.matrix[b * size + c], multiplier, above);
                }
                self.matrix[a * size + b] = multiplier;
            }
        }
    }

    /// Ties go to the lower order, and all exact fits are ties.
    #[inline(always)]
    fn best_order(&self, selection: &Selection) -> S::f64s {
        let simd = self.simd;
        let (mut best, mut least) = (simd.splat_f64s(0.0), simd.splat_f64s(f64::INFINITY));
        for (order, &factor) in selection.factors.iter().enumerate() {
            let residual = simd.max_f64s(self.residuals[order], self.negligible(0));
            let score = simd.mul_f64s(residual, simd.splat_f64s(factor));
            let better = simd.less_than_f64s(score, least);
            best = simd.select_f64s(better, simd.splat_f64s(order as f64), best);
            least = simd.select_f64s(better, score, least);
        }
        best
    }

    #[inline(always)]
    fn write_model(&self, orders: S::f64s, model: &mut [S::f64s]) {
        let Self { simd, size, stride, .. } = *self;
        let (zero, residual) = (simd.splat_f64s(0.0), self.residuals[size - 1]);
        let residual = simd.select_f64s(simd.less_than_f64s(residual, zero), zero, residual);
        model[0] = simd.div_f64s(residual, self.sample(orders));
        for a in (1..size).rev() {
            let mut coefficient = self.matrix[a * size];
            for b in a + 1..size {
                f64::sub_product(
                    simd,
                    &mut coefficient,
                    self.matrix[a * size + b],
                    model[b * stride],
                );
            }
            model[a * stride] = coefficient;
        }
    }
}
