//! The settings of the smoothers. The caller chooses them, and keeps them beside a state.

/// A rate is the weight of the newest value in an exponential mean. Until so many values have been
/// seen, the mean is the plain one.
#[derive(Debug, Clone, Copy)]
pub struct Rates {
    /// Of the means of the level. The first is the reference that predictors are measured from, the
    /// second stands in for a gap, and the others are slow.
    pub means: [f64; 5],
    /// A slow mean counts less and less, up to this many volatilities from the reference.
    pub reach: f64,
    /// Of the means whose innovations are winsorized.
    pub resistant: [f64; 2],
    /// Where those, and the innovations of the medium seasonal index, are winsorized: in volatilities.
    pub level_clip: f64,
    pub index_clip: f64,
    /// Of the long and the recent mean change of the reference.
    pub slopes: [f64; 2],
    /// Of the fast and the slow mean absolute innovation.
    pub volatilities: [f64; 2],
    /// Of the features that sort components into bands, and of the resistant means' biases.
    pub features: f64,
    /// Per cycle, of the medium and the slow seasonal index.
    pub indices: [f64; 2],
    /// Per time step, of the means that say what each index would have made of the latest values.
    pub effects: [f64; 2],
    pub slow_effect: f64,
    /// The smooth index averages the phases within this share of the period, and at most so many.
    pub window: (f64, usize),
    /// The amplitude of the season is measured around local means of this rate, is shrunk as if
    /// this share of the usual seasonal variance had shown no change, and is at most so large.
    pub amplitude: [f64; 3],
}
