//! Poisson counts, by way of Anscombe's transform (1948, Biometrika 35), under which their noise is nearly even.

/// The transform of a count of 0.
const LEAST: f64 = 1.224_744_871_391_589;

/// What one count adds: 1 among whole numbers, and otherwise the least distance between any two.
pub(crate) fn gain(counts: impl Iterator<Item = f64> + Clone) -> f64 {
    if counts.clone().all(|count| count.fract() == 0.0) {
        return 1.0;
    }
    let mut sorted: Vec<f64> = counts.chain([0.0]).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let floor = 1e-9 * sorted[sorted.len() - 1];
    sorted.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > floor).fold(f64::MAX, f64::min)
}

/// Whether most counts are 0, and some are 1.
pub(crate) fn is_dark(counts: &[f64], gain: f64) -> bool {
    let within = |range: std::ops::Range<f64>| counts.iter().filter(|&count| range.contains(&(count / gain))).count();
    2 * within(0.0..0.5) > within(0.0..f64::INFINITY) && within(0.5..1.5) > 0
}

pub(crate) fn stabilised(count: f64, gain: f64) -> f64 {
    2.0 * (count + 0.375 * gain).sqrt()
}

/// The inverse never gives less than 0, so a range need not say so.
pub(crate) fn stabilised_range([low, high]: [f64; 2], gain: f64) -> [f64; 2] {
    [if low > 0.0 { stabilised(low, gain) } else { f64::NEG_INFINITY }, stabilised(high.max(0.0), gain)]
}

/// Turns estimates of the `stabilised` counts into mean counts. Gaps in those are NaN.
///
/// The plain inverse falls short by a quarter of the variance that was smoothed away. How that depends on the level
/// is Mäkitalo and Foi's (2011, IEEE Trans. Image Process. 20). How much there is comes from the residuals, so that
/// it also suits counts times a gain, and is nothing where nothing was smoothed.
pub(crate) fn restore_counts(estimates: &mut [f64], stabilised: &[f64], gain: f64) {
    let root = gain.sqrt();
    estimates.iter_mut().for_each(|estimate| *estimate /= root);
    let shortfall = |z: f64| (0.25 + LEAST * (0.25 / z + 0.625 / z.powi(3)) - 1.375 / (z * z)).max(0.0);
    let known = || estimates.iter().zip(stabilised).filter(|(_, z)| !z.is_nan());
    let smoothed: f64 = known().map(|(estimate, z)| 0.25 * (estimate - z / root).powi(2)).sum();
    let expected: f64 = known().map(|(estimate, _)| shortfall(estimate.max(LEAST))).sum();
    let share = if smoothed < 2.0 * expected || smoothed == 0.0 { smoothed / expected.max(1e-300) } else { 0.0 };
    let even = if share == 0.0 { smoothed / known().count() as f64 } else { 0.0 };
    for estimate in estimates.iter_mut().filter(|estimate| !estimate.is_nan()) {
        let z = estimate.max(LEAST);
        *estimate = gain * (0.25 * z * z - 0.375 + share * shortfall(z) + even).max(0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_smoothing_gives_the_counts_and_full_smoothing_their_mean() {
        for counts in [[0.0, 0.0, 1.0, 3.0], [0.0, 40.0, 90.0, 700.0]] {
            let z = counts.map(|count| stabilised(count, 1.0));
            let (mut same, mut flat) = (z, [z.iter().sum::<f64>() / 4.0; 4]);
            [&mut same, &mut flat].into_iter().for_each(|estimates| restore_counts(estimates, &z, 1.0));
            assert!(same.iter().zip(counts).all(|(found, count)| (found - count).abs() < 1e-12));
            assert!((4.0 * flat[0] - counts.iter().sum::<f64>()).abs() < 1e-12);
        }
    }
}
