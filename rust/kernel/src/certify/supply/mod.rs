//! A bound on the gain of a network for all its parameters, over a stretch of frequencies, by supply rates
//! between its pieces. `docs/certificates.md` has the argument.
//!
//! The walk takes one band after another. `center` finds supplies at a band's ends and middle, and `check`
//! proves the parabola through them. The cost grows with the number of pieces, and not with that of the corners.

mod center;
mod check;
mod claim;
mod hermitian;
mod samples;
mod stable;
mod tree;

pub use claim::Axis;
pub use stable::is_stable;

use crate::expression::interval::Interval;
use crate::linalg::ComplexMatrix;
use crate::network::Network;
use crate::{Error, Result};
use center::{Centering, Supplies};
use check::{Band, Check, Finding, Patch};
use claim::Claim;
use hermitian::{hermitian_part, moved};
use samples::{DIP, Sample, Samples};
use tree::{Entries, Piece};

/// Of new samples, before a band is halved.
const MAX_ROUNDS: usize = 10;
/// After a band that went well, the next is this much wider.
const WIDENING: f64 = 1.5;
/// A band went well unless the check had to cut it for this share of the pieces.
const OFTEN_CUT: f64 = 0.2;
/// As a share of the stretch. A narrower band fails for a reason that halving does not cure.
const NARROWEST: f64 = 1e-9;
const MOST_BANDS: usize = 5000;
/// In τ, where the parabola through three points errs most.
const BETWEEN: [f64; 2] = [-0.577, 0.577];

/// The most parameters in one piece, the most variables in one link, and the number of pieces.
pub fn shape(network: &Network, coefficients: &[f64]) -> Result<(usize, usize, usize)> {
    let pieces = tree::pieces(&entries(network, coefficients)?);
    let parameters = pieces.iter().map(|piece| piece.parameters.len()).max().unwrap_or(0);
    let widest =
        pieces.iter().flat_map(|piece| &piece.sides).map(|side| side.places.len()).max().unwrap_or(0);
    Ok((parameters, widest, pieces.len()))
}

fn entries<'a>(network: &'a Network, coefficients: &'a [f64]) -> Result<Entries<'a>> {
    if network.plant.has_feedthrough() {
        return Err(Error::Input("a proof by supply rates needs Dyu = 0".into()));
    }
    Ok(Entries::new(network, coefficients))
}

pub struct Task {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub axis: Axis,
    pub from: f64,
    pub to: f64,
    pub level: f64,
    pub noise: f64,
}

pub struct Outcome {
    /// The level holds at all positions from the first up to this one, if they differ.
    pub reached: f64,
    pub bands: usize,
    /// Where it ends early: the α that they point at, and the parameter to split, if any.
    pub obstacle: Option<(Vec<f64>, Option<usize>)>,
}

#[derive(Clone)]
struct Node {
    position: f64,
    supplies: Supplies,
    /// The walk's count of changes to the samples, when this was their center.
    version: Option<usize>,
}

enum Attempt {
    /// With whether the next band may be wider.
    Proved(bool),
    TooWide,
    Blocked(Vec<f64>, Option<usize>),
}

struct Walk<'a> {
    claim: Claim<'a>,
    pieces: Vec<Piece>,
    samples: Vec<Samples>,
    patches: Vec<Vec<Patch>>,
    version: usize,
    /// The piece that last failed its check, and where.
    suspect: Option<(usize, Vec<f64>)>,
}

fn combined(a: &Supplies, weight: f64, b: &Supplies) -> Supplies {
    a.iter().zip(b).map(|(a, b)| moved(a, weight, b)).collect()
}

impl Band {
    fn through([first, middle, last]: &[Node; 3]) -> Band {
        let (center, radius) = Interval::<true> { low: first.position, high: last.position }.ball();
        let halved = |sum: Supplies| Vec::from_iter(sum.iter().map(|own| hermitian_part(&own.scale(0.5))));
        let linear = halved(combined(&last.supplies, -1.0, &first.supplies));
        let square =
            halved(combined(&combined(&last.supplies, 1.0, &first.supplies), -2.0, &middle.supplies));
        Band {
            center,
            radius,
            supplies: [middle.supplies.iter().map(hermitian_part).collect(), linear, square],
        }
    }

    fn at(&self, share: f64) -> Node {
        let [constant, linear, square] = &self.supplies;
        let supplies = combined(constant, share, &combined(linear, share, square));
        Node { position: self.center + share * self.radius, supplies, version: None }
    }
}

impl Walk<'_> {
    /// Each piece names its most blamed sample, and the most blamed piece has the last word.
    fn blocked(&self, blame: &[Vec<f64>]) -> Attempt {
        let Claim { lower, upper, .. } = self.claim;
        let mut alpha = Vec::from_iter(lower.iter().zip(upper).map(|(low, high)| 0.5 * low + 0.5 * high));
        let (mut order, mut doubts) = (Vec::from_iter(0..blame.len()), vec![0.0; alpha.len()]);
        order.sort_by(|&a, &b| blame[a].iter().sum::<f64>().total_cmp(&blame[b].iter().sum()));
        for index in order {
            let (weights, active) = (&blame[index], &self.samples[index].active);
            let worst = (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap_or(0);
            for (k, &i) in self.pieces[index].parameters.iter().enumerate() {
                alpha[i] = active[worst].values[k];
                let away =
                    |own: &Sample| (own.values[k] - alpha[i]).abs() / self.claim.network.region.width(i);
                doubts[i] += active.iter().zip(weights).map(|(own, weight)| weight * away(own)).sum::<f64>();
            }
        }
        let split =
            (0..doubts.len()).filter(|&i| doubts[i] > 0.0).max_by(|&a, &b| doubts[a].total_cmp(&doubts[b]));
        Attempt::Blocked(alpha, split)
    }

    fn suspected(&self) -> Option<(Vec<f64>, Option<usize>)> {
        let (index, values) = self.suspect.as_ref()?;
        let (mut alpha, parameters) =
            (self.claim.network.region.center.clone(), &self.pieces[*index].parameters);
        parameters.iter().zip(values).for_each(|(&i, &value)| alpha[i] = value);
        Some((alpha, parameters.first().copied()))
    }

    /// Centers a node on the present samples, and adds those of the pools that it then fails.
    fn settle(&mut self, node: &mut Node, is_warm: bool) -> Result<Option<Attempt>> {
        let form = |piece: &Piece, sample: &Sample| sample.form(&self.claim, piece, node.position);
        let of_piece =
            |(piece, own): (&Piece, &Samples)| own.active.iter().map(|sample| form(piece, sample)).collect();
        let forms: Vec<Vec<ComplexMatrix>> = self.pieces.iter().zip(&self.samples).map(of_piece).collect();
        let Some(mut centering) = Centering::new(&self.pieces, &forms, &node.supplies, is_warm) else {
            return Ok(Some(Attempt::TooWide));
        };
        let mut supplies = node.supplies.clone();
        if !centering.solve(&mut supplies)? {
            if !is_warm {
                return Ok(Some(self.blocked(&centering.blame(&forms))));
            }
            node.supplies.iter_mut().for_each(|supply| supply.fill(0.0.into()));
            return self.settle(node, false);
        }
        (node.supplies, node.version) = (supplies, Some(self.version));
        for (piece, samples) in self.pieces.iter().zip(&mut self.samples) {
            self.version += usize::from(samples.tighten(&self.claim, piece, node.position, &node.supplies));
        }
        Ok(None)
    }

    /// Whether the parabola keeps clear of failing, at the samples.
    fn is_promising(&self, nodes: &[Node; 3], band: &Band) -> bool {
        let between = BETWEEN.map(|share| band.at(share));
        self.pieces.iter().zip(&self.samples).all(|(piece, samples)| {
            samples.active.iter().all(|sample| {
                let log_det = |node: &Node| sample.log_det(&self.claim, piece, node.position, &node.supplies);
                let known = nodes.each_ref().map(log_det);
                (0..2).all(|k| log_det(&between[k]) > known[k].min(known[k + 1]) - DIP)
            })
        })
    }

    /// `None` if samples were added.
    fn check(&mut self, nodes: &[Node; 3], band: &Band) -> Result<Option<Attempt>> {
        let (mut cut, version) = (0, self.version);
        for (index, piece) in self.pieces.iter().enumerate() {
            match (Check { claim: &self.claim, piece }).run(band, &self.patches[index])? {
                Finding::Proved(patches, is_cut) => {
                    self.patches[index] = patches;
                    cut += usize::from(is_cut);
                }
                Finding::Refuted(values) => {
                    self.suspect = Some((index, values.clone()));
                    let sample = Sample::new(&self.claim, piece, values);
                    let log_det = |own: &Sample, node: &Node| {
                        own.log_det(&self.claim, piece, node.position, &node.supplies)
                    };
                    let is_low = |node: &Node| {
                        let others = self.samples[index].active.iter().map(|own| log_det(own, node));
                        log_det(&sample, node) < others.fold(f64::INFINITY, f64::min) - 0.5 * DIP
                    };
                    if !nodes.iter().any(is_low) {
                        return Ok(Some(Attempt::TooWide));
                    }
                    self.samples[index].add(sample);
                    self.version += 1;
                }
                Finding::Undecided(values) => {
                    self.suspect = Some((index, values));
                    return Ok(Some(Attempt::TooWide));
                }
            }
        }
        Ok((version == self.version)
            .then_some(Attempt::Proved(cut as f64 <= OFTEN_CUT * self.pieces.len() as f64)))
    }

    fn attempt(&mut self, nodes: &mut [Node; 3]) -> Result<Attempt> {
        for _ in 0..MAX_ROUNDS {
            let version = self.version;
            for k in 0..3 {
                if k > 0 && nodes[k].supplies.is_empty() {
                    nodes[k].supplies = nodes[k - 1].supplies.clone();
                }
                let is_warm = nodes[k].supplies.iter().any(|supply| supply.camax() > 0.0);
                if nodes[k].version != Some(self.version)
                    && let Some(failure) = self.settle(&mut nodes[k], is_warm)?
                {
                    return Ok(failure);
                }
            }
            if version != self.version {
                continue;
            }
            let band = Band::through(nodes);
            if !self.is_promising(nodes, &band) {
                break;
            }
            if let Some(outcome) = self.check(nodes, &band)? {
                return Ok(outcome);
            }
        }
        Ok(Attempt::TooWide)
    }
}

pub fn prove(network: &Network, coefficients: &[f64], task: &Task) -> Result<Outcome> {
    let Task { axis, from, to, level, noise, .. } = *task;
    let entries = entries(network, coefficients)?;
    let pieces = tree::pieces(&entries);
    if pieces.iter().any(|piece| piece.parameters.len() >= super::MAX_PARAMETERS) {
        return Err(Error::Input("a piece of the network has too many parameters for a proof".into()));
    }
    let claim = Claim { network, entries, lower: &task.lower, upper: &task.upper, axis, level, noise };
    let samples = pieces.iter().map(|piece| Samples::new(&claim, piece)).collect();
    let patches = pieces.iter().map(|piece| vec![Check { claim: &claim, piece }.whole()]).collect();
    let zeros = |(index, piece): (usize, &Piece)| {
        let size = piece.sides.last().filter(|side| side.link == index).map_or(0, |side| side.places.len());
        ComplexMatrix::zeros(size, size)
    };
    let supplies = pieces.iter().enumerate().map(zeros).collect();
    let mut walk = Walk { claim, pieces, samples, patches, version: 0, suspect: None };
    let unknown = |position: f64| Node { position, supplies: Vec::new(), version: None };
    let ahead = |first: Node, width: f64| {
        // The last band takes in a sliver that would be left.
        let end = if first.position + 1.2 * width < to { first.position + width } else { to };
        let middle = unknown(0.5 * (first.position + end));
        [first, middle, unknown(end)]
    };
    let mut nodes = ahead(Node { position: from, supplies, version: None }, 0.25 * (to - from));
    let mut outcome = Outcome { reached: from, bands: 0, obstacle: None };
    while outcome.reached < to && outcome.bands < MOST_BANDS {
        let width = nodes[2].position - nodes[0].position;
        outcome.bands += 1;
        match walk.attempt(&mut nodes)? {
            Attempt::Proved(may_widen) => {
                let [.., last] = nodes;
                outcome.reached = last.position;
                nodes = ahead(last, if may_widen { WIDENING * width } else { width });
            }
            Attempt::TooWide if width > NARROWEST * (to - from) => {
                let is_known = nodes.iter().all(|node| node.version.is_some());
                let quarter = if is_known {
                    Band::through(&nodes).at(-0.5)
                } else {
                    unknown(nodes[0].position + 0.25 * width)
                };
                let [first, middle, _] = nodes;
                nodes = [first, quarter, middle];
            }
            Attempt::TooWide => {
                outcome.obstacle = walk.suspected();
                break;
            }
            Attempt::Blocked(alpha, split) => {
                outcome.obstacle = Some((alpha, split));
                break;
            }
        }
    }
    Ok(outcome)
}
