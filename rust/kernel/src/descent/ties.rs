//! Gains that move together. A few samples then hold the step, where free gains would fit themselves to them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::chart::Chart;
use crate::network::Network;

/// Groups of laws, each law by its variables.
pub struct Ties(Vec<Vec<Range<usize>>>);

impl Ties {
    /// `kinds` has a number for each gain, or is empty.
    pub fn new(network: &Network, chart: &Chart, kinds: &[usize]) -> Ties {
        let of_law = |(gain, &kind)| Some((chart.law_of(network, gain)?, kind));
        let laws = BTreeMap::from_iter(network.controller.gains.iter().zip(kinds).filter_map(of_law));
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (law, kind) in laws {
            groups.entry((kind, chart.span(law).len())).or_default().push(chart.span(law));
        }
        Ties(groups.into_values().collect())
    }

    pub fn average(&self, direction: &mut [f64]) {
        for group in &self.0 {
            for k in 0..group[0].len() {
                let total: f64 = group.iter().map(|span| direction[span.start + k]).sum();
                group.iter().for_each(|span| direction[span.start + k] = total / group.len() as f64);
            }
        }
    }
}
