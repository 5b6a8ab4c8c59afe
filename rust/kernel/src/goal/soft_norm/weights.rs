//! Which samples stand for all in a Hessian, and with what weight.

use crate::goal::soft_maximum;

/// A sample with less than this share of the mean one's is left out.
const NEGLIGIBLE_SHARE: f64 = 1e-3;
/// Of the light samples, one for so many heavy ones stands for the rest.
const HEAVY_PER_LIGHT: usize = 4;
/// About this share of the samples is new, and will not stay above the others.
const NEW_SHARE: f64 = 0.04;
/// In units of 1 / order: from this depth on, the tail of the weights falls as 1 / depth.
const TAIL_DEPTH: f64 = 3.0;

/// A sample's index, with a weight.
pub type Weighted = (usize, f64);

pub fn descending(values: &[f64]) -> Vec<usize> {
    let mut order = Vec::from_iter(0..values.len());
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order
}

/// The heaviest samples up to `heavy_share`, and some light ones with the weight of all those, in their order.
pub fn weighty(shares: &[f64], most: usize, heavy_share: f64) -> Vec<Weighted> {
    let mut order = descending(shares);
    order.retain(|&k| shares[k] * shares.len() as f64 > NEGLIGIBLE_SHARE);
    let mut total = 0.0;
    let is_needed = |&&k: &&usize| {
        let before = total;
        total += shares[k];
        before < heavy_share
    };
    let (heavy, light) = order.split_at(order.iter().take(most).take_while(is_needed).count());
    let stride = (light.len() * HEAVY_PER_LIGHT).div_ceil(heavy.len().max(most / 2).max(1)).max(1);
    let for_all = |alike: &[usize]| (alike[0], alike.iter().map(|&k| shares[k]).sum());
    let mut chosen = Vec::from_iter(heavy.chunks(1).chain(light.chunks(stride)).map(for_all));
    chosen.sort_unstable_by_key(|own| own.0);
    chosen
}

/// A guess of the soft maximum and of the shares once a step has brought the highest samples down.
/// Half of the weight is a long tail, or the step would run along whatever bends only the lower samples.
pub fn foreseen(levels: &[f64], order: f64) -> Option<(f64, Vec<f64>)> {
    let cap = levels[*descending(levels).get((NEW_SHARE * levels.len() as f64) as usize)?];
    let capped = Vec::from_iter(levels.iter().map(|level| level.min(cap)));
    let (value, _, shares) = soft_maximum(&capped, order)?;
    let tail = Vec::from_iter(capped.iter().map(|level| 1.0 / (TAIL_DEPTH + order * (cap - level))));
    let total: f64 = tail.iter().sum();
    Some((value, shares.iter().zip(&tail).map(|(share, tail)| 0.5 * (share + tail / total)).collect()))
}
