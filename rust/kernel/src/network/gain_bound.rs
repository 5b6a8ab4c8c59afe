//! The largest size of each gain over the parameter set.
//!
//! Basis functions that share no parameter add their extremes, and those of the usual bases have a
//! closed form. That sum is exact unless inequalities link the parameters; then it is a bound, and a
//! search over the linked ones together follows where the answer depends on it.

use super::maximum::{Extreme, Sum};
use super::{Gain, Network, UNBOUNDED};
use crate::expression::Number;
use crate::expression::cubic::Cubic;
use crate::linalg::EPSILON;

/// Bounds on a size that meet to this share are one.
const SETTLED: f64 = 1e-9;
/// A law that is scaled down stays this far within the limit, so that it is not scaled again.
const CLEARANCE: f64 = 1e-11;
/// Samples cover a set of more parameters too thinly to be of use.
const MOST_SAMPLED_TOGETHER: usize = 4;

/// Basis functions that are linked by their parameters.
#[derive(Clone)]
pub struct Cluster {
    pub parameters: Vec<usize>,
    /// Places in the term list.
    pub members: Vec<usize>,
}

/// Merges the clusters that have a key in common.
fn merged(parts: Vec<Cluster>, key: impl Fn(usize) -> Option<usize>) -> Vec<Cluster> {
    let mut clusters: Vec<Cluster> = Vec::new();
    for mut cluster in parts {
        let keys = Vec::from_iter(cluster.parameters.iter().filter_map(|&i| key(i)));
        let has_key = |&i: &usize| key(i).is_some_and(|own| keys.contains(&own));
        for linked in clusters.extract_if(.., |other| other.parameters.iter().any(has_key)) {
            cluster.parameters.extend(linked.parameters);
            cluster.members.extend(linked.members);
        }
        cluster.parameters.sort_unstable();
        cluster.parameters.dedup();
        clusters.push(cluster);
    }
    clusters
}

/// Clusters that inequalities link, as one and each alone.
struct Family {
    whole: Cluster,
    parts: Vec<Cluster>,
}

/// A basis function of one parameter as a polynomial over its extent, and the size of its values.
type ClosedForm = Option<(Cubic, f64)>;

struct Sizer<'a> {
    network: &'a Network,
    /// For each term list.
    families: Vec<Vec<Family>>,
    closed_forms: Vec<ClosedForm>,
}

impl Network {
    fn families(&self, terms: &[usize]) -> Vec<Family> {
        let alone = terms.iter().enumerate().map(|(place, &term)| Cluster {
            parameters: self.controller.basis[term].parameters.clone(),
            members: vec![place],
        });
        let parts = merged(alone.collect(), Some);
        let family = |whole: Cluster| {
            let own = parts.iter().filter(|part| whole.members.contains(&part.members[0]));
            Family { parts: own.cloned().collect(), whole }
        };
        merged(parts.clone(), |i| self.region.linkage.group(i)).into_iter().map(family).collect()
    }

    /// The groups of terms to sample together. The sum of their extremes bounds the law's.
    pub fn clusters(&self, terms: &[usize]) -> Vec<Cluster> {
        let sampled = |Family { whole, parts }| {
            if whole.parameters.len() <= MOST_SAMPLED_TOGETHER { vec![whole] } else { parts }
        };
        self.families(terms).into_iter().flat_map(sampled).collect()
    }

    /// Never below a gain. It is attained, unless a search ran out of cells; then it may be infinite.
    pub fn largest_gain(&self, coefficients: &[f64]) -> f64 {
        let sizer = Sizer::new(self);
        self.controller.gains.iter().fold(0.0, |largest, gain| {
            let Extreme { attained, bound } = sizer.size(gain, coefficients, largest);
            largest.max(if bound <= attained * (1.0 + SETTLED) { attained } else { bound })
        })
    }

    /// Brings each law that is not shown to keep its bounds everywhere within them. One with two bounds
    /// shrinks towards their middle, and one with a single bound moves.
    pub fn limit_gains(&self, coefficients: &mut [f64], limit: Option<f64>) {
        let sizer = Sizer::new(self);
        for gain in &self.controller.gains {
            let law = gain.first..gain.first + self.controller.term_lists[gain.terms].len();
            let (low, high) = gain.bounds_under(limit);
            if law.is_empty() || (low, high) == UNBOUNDED {
                continue;
            }
            let constant = gain.first + self.controller.constant_place(gain).unwrap_or(0);
            let excess = |sign: f64, edge: f64| match edge.is_finite() {
                true => sizer.side(gain, coefficients, sign, sign * edge).bound - sign * edge,
                false => f64::NEG_INFINITY,
            };
            let (above, below) = (excess(1.0, high), excess(-1.0, low));
            let outside = above.max(below);
            if !(outside > 0.0) {
                continue;
            }
            if low.is_finite() && high.is_finite() {
                let (middle, half) = (0.5 * low + 0.5 * high, 0.5 * high - 0.5 * low);
                let factor = half / (half + outside) * (1.0 - CLEARANCE);
                coefficients[law].iter_mut().for_each(|coefficient| *coefficient *= factor);
                coefficients[constant] += (1.0 - factor) * middle;
            } else if outside.is_finite() {
                let way = outside + CLEARANCE * (outside + coefficients[constant].abs());
                coefficients[constant] += if above > below { -way } else { way };
            } else {
                coefficients[law].fill(0.0);
                coefficients[constant] = 0.0_f64.clamp(low, high);
            }
        }
    }
}

impl Sizer<'_> {
    fn new(network: &Network) -> Sizer<'_> {
        let (Network { controller, region, .. }, mut tape) = (network, Vec::new());
        let variable = |i: usize| {
            let (low, high) = region.linkage.extent(i);
            let (low, high) = (region.along(i, low), region.along(i, high));
            Cubic([0.5 * low + 0.5 * high, 0.5 * high - 0.5 * low, 0.0, 0.0])
        };
        let closed_forms = controller.basis.iter().map(|term| {
            let form = (term.parameters.len() <= 1).then(|| term.evaluate(variable, &mut tape));
            form.filter(Cubic::is_finite).map(|form| (form, form.0.iter().map(|x| x.abs()).sum()))
        });
        Sizer {
            network,
            closed_forms: closed_forms.collect(),
            families: controller.term_lists.iter().map(|terms| network.families(terms)).collect(),
        }
    }

    /// The largest value of sign · gain. A bound of at most `enough` is not refined.
    fn side(&self, gain: &Gain, coefficients: &[f64], sign: f64, enough: f64) -> Extreme {
        let terms = &self.network.controller.term_lists[gain.terms];
        let term = |place: usize| (terms[place], sign * coefficients[gain.first + place]);
        self.maximum(&self.families[gain.terms], &term, enough)
    }

    fn size(&self, gain: &Gain, coefficients: &[f64], enough: f64) -> Extreme {
        let [up, down] = [1.0, -1.0].map(|sign| self.side(gain, coefficients, sign, enough));
        Extreme { attained: up.attained.max(down.attained), bound: up.bound.max(down.bound) }
    }

    /// `term` gives the basis function and the weight at a place in the term list.
    fn maximum(&self, families: &[Family], term: &impl Fn(usize) -> (usize, f64), enough: f64) -> Extreme {
        let apart = |family: &Family| total(family.parts.iter().map(|part| self.apart(part, term)));
        let mut extremes = Vec::from_iter(families.iter().map(apart));
        for (k, Family { whole, .. }) in families.iter().enumerate() {
            if self.network.region.linkage.are_independent(&whole.parameters) {
                continue;
            }
            let others: f64 =
                extremes.iter().enumerate().filter(|(j, _)| *j != k).map(|(_, own)| own.bound).sum();
            extremes[k].attained = f64::NEG_INFINITY;
            if others + extremes[k].bound > enough {
                let Extreme { attained, bound } = self.sum(whole, term, true).maximum(enough - others);
                extremes[k] = Extreme { attained, bound: bound.min(extremes[k].bound) };
            }
        }
        total(extremes.into_iter())
    }

    /// The maximum over the box of the parameters' extents.
    fn apart(&self, cluster: &Cluster, term: &impl Fn(usize) -> (usize, f64)) -> Extreme {
        let mut terms = cluster.members.iter().map(|&place| term(place)).filter(|(_, weight)| *weight != 0.0);
        let polynomial = terms.try_fold((Cubic::constant(0.0), 0.0), |(sum, size), (term, weight)| {
            let (form, own) = self.closed_forms[term].filter(|_| cluster.parameters.len() <= 1)?;
            Some((sum.plus(&Cubic(form.0.map(|x| weight * x))), size + weight.abs() * own))
        });
        match polynomial {
            Some((sum, _)) if cluster.parameters.is_empty() => {
                Extreme { attained: sum.0[0], bound: sum.0[0] }
            }
            Some((sum, size)) => {
                let attained = sum.maximum();
                Extreme { attained, bound: attained + 8.0 * EPSILON * size }
            }
            None => self.sum(cluster, term, false).maximum(f64::NEG_INFINITY),
        }
    }

    fn sum<'a>(
        &'a self,
        cluster: &'a Cluster,
        term: &impl Fn(usize) -> (usize, f64),
        heeds_links: bool,
    ) -> Sum<'a> {
        let terms = cluster.members.iter().map(|&place| term(place)).filter(|(_, weight)| *weight != 0.0);
        Sum { network: self.network, terms: terms.collect(), parameters: &cluster.parameters, heeds_links }
    }
}

fn total(extremes: impl Iterator<Item = Extreme>) -> Extreme {
    extremes.fold(Extreme::default(), |sum, own| Extreme {
        attained: sum.attained + own.attained,
        bound: sum.bound + own.bound,
    })
}
