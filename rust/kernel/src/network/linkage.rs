//! The parameter set as some of its parameters see it. Inequalities link parameters into groups,
//! each a polytope in the shares of their ranges, and the set is the product of those.

use std::sync::OnceLock;

use super::simplex::{Face, Outcome, maximize};
use crate::linalg::scatter;

/// Random directions for each parameter, in which vertices are sought.
const DIRECTIONS_EACH: usize = 24;
/// Vertices nearer than this, in shares, are one.
const SAME_VERTEX: f64 = 1e-9;

/// A range of shares for each of some parameters.
pub type Cell = Vec<(f64, f64)>;

struct Group {
    parameters: Vec<usize>,
    faces: Vec<Face>,
    center: Vec<f64>,
}

pub struct Linkage {
    groups: Vec<Group>,
    /// Each parameter's group, and its place there.
    places: Vec<Option<(usize, usize)>>,
    extents: Vec<OnceLock<(f64, f64)>>,
}

impl Linkage {
    /// The faces and the center are in shares.
    pub fn new(mut faces: Vec<Face>, center: &[f64]) -> Linkage {
        faces.retain(|face| face.row.iter().map(|(_, weight)| weight.max(0.0)).sum::<f64>() > face.bound);
        faces.retain(|face| !face.row.is_empty());
        let mut leaders = Vec::from_iter(0..center.len());
        for face in &faces {
            let mut joined = vec![false; center.len()];
            face.row.iter().for_each(|&(i, _)| joined[leaders[i]] = true);
            let leader = leaders[face.row[0].0];
            leaders.iter_mut().filter(|own| joined[**own]).for_each(|own| *own = leader);
        }
        let (mut groups, mut places) = (Vec::<Group>::new(), vec![None; center.len()]);
        for Face { row, bound } in faces {
            let first = row[0].0;
            if places[first].is_none() {
                let parameters = Vec::from_iter((0..center.len()).filter(|&i| leaders[i] == leaders[first]));
                parameters.iter().enumerate().for_each(|(k, &i)| places[i] = Some((groups.len(), k)));
                let center = parameters.iter().map(|&i| center[i]).collect();
                groups.push(Group { parameters, faces: Vec::new(), center });
            }
            if let Some((group, _)) = places[first] {
                let size = row.iter().fold(0.0, |size, (_, weight)| weight.abs().max(size));
                let row = row.iter().filter_map(|&(i, weight)| Some((places[i]?.1, weight / size))).collect();
                groups[group].faces.push(Face { row, bound: bound / size });
            }
        }
        Linkage { groups, places, extents: vec![OnceLock::new(); center.len()] }
    }

    /// `None` for a parameter that no inequality limits.
    pub fn group(&self, parameter: usize) -> Option<usize> {
        self.places[parameter].map(|(group, _)| group)
    }

    /// Whether these parameters can all be set at will within their extents.
    pub fn are_independent(&self, parameters: &[usize]) -> bool {
        let groups = Vec::from_iter(parameters.iter().filter_map(|&i| self.group(i)));
        (1..groups.len()).all(|k| !groups[..k].contains(&groups[k]))
    }

    /// The least and the greatest share that a parameter takes.
    pub fn extent(&self, parameter: usize) -> (f64, f64) {
        let end = |sign: f64| match self.maximize(&[parameter], &[sign], &[(0.0, 1.0)]) {
            Outcome::Bounded(bound, _) => (sign * bound).clamp(0.0, 1.0),
            Outcome::Empty => sign.max(0.0),
        };
        *self.extents[parameter].get_or_init(|| (end(-1.0).min(end(1.0)), end(1.0)))
    }

    /// Of Σ slopes · shares, over the points of the set at which `parameters` are in `cell`.
    pub fn maximize(&self, parameters: &[usize], slopes: &[f64], cell: &[(f64, f64)]) -> Outcome {
        let mut point =
            Vec::from_iter(slopes.iter().zip(cell).map(|(&x, ends)| if x > 0.0 { ends.1 } else { ends.0 }));
        let free = (0..parameters.len()).filter(|&k| self.group(parameters[k]).is_none());
        let mut total: f64 = free.map(|k| slopes[k] * point[k]).sum();
        let mut groups = Vec::from_iter(parameters.iter().filter_map(|&i| self.group(i)));
        groups.sort_unstable();
        groups.dedup();
        let mut attained = true;
        for index in groups {
            let Group { parameters: all, faces, center } = &self.groups[index];
            let own = parameters.iter().enumerate().filter_map(|(k, &i)| {
                self.places[i].filter(|(group, _)| *group == index).map(|(_, place)| (k, place))
            });
            let (mut all_slopes, mut ranges) = (vec![0.0; all.len()], vec![(0.0, 1.0); all.len()]);
            for (k, place) in own.clone() {
                all_slopes[place] = slopes[k];
                ranges[place] = cell[k];
            }
            let Outcome::Bounded(bound, found) = maximize(&all_slopes, &ranges, faces, center) else {
                return Outcome::Empty;
            };
            total += bound;
            match found {
                Some(found) => own.for_each(|(k, place)| point[k] = found[place].clamp(0.0, 1.0)),
                None => attained = false,
            }
        }
        Outcome::Bounded(total, attained.then_some(point))
    }

    /// Shares of `parameters` that the set admits: vertices, points between two, and points inside.
    /// `None` if those fill a box.
    pub fn samples(&self, parameters: &[usize], count: usize) -> Option<Vec<Vec<f64>>> {
        if self.are_independent(parameters) {
            return None;
        }
        let whole = vec![(0.0, 1.0); parameters.len()];
        let mut draws = (0..).map(scatter);
        let mut vertices: Vec<Vec<f64>> = Vec::new();
        for _ in 0..DIRECTIONS_EACH * parameters.len() {
            let slopes = Vec::from_iter(draws.by_ref().take(parameters.len()));
            if let Outcome::Bounded(_, Some(point)) = self.maximize(parameters, &slopes, &whole)
                && !vertices
                    .iter()
                    .any(|other| other.iter().zip(&point).all(|(x, y)| (x - y).abs() < SAME_VERTEX))
            {
                vertices.push(point);
            }
        }
        let between = |a: &[f64], b: &[f64], share: f64| {
            Vec::from_iter(a.iter().zip(b).map(|(x, y)| x + share * (y - x)))
        };
        let pairs = Vec::from_iter((0..vertices.len()).flat_map(|j| (0..j).map(move |i| (i, j))));
        let pieces = (count / 3 / pairs.len().max(1)).max(2);
        let mut samples = vertices.clone();
        for (i, j) in pairs {
            samples
                .extend((1..pieces).map(|k| between(&vertices[i], &vertices[j], k as f64 / pieces as f64)));
        }
        let on_segments = samples.len();
        while (2..count).contains(&samples.len()) {
            let [first, second, share] = [(); 3].map(|()| draws.next().unwrap_or(0.0).abs());
            let [first, second] =
                [first, second].map(|draw| (draw * on_segments as f64) as usize % on_segments);
            samples.push(between(&samples[first], &samples[second], share));
        }
        Some(samples).filter(|samples| !samples.is_empty())
    }
}
