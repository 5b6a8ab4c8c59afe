//! The algebraic loop that Dyu closes: u = K (y₀ + Dyu u) is u = F y₀, with F = (I - K Dyu)⁻¹ K.
//!
//! The rest of the closed loop sees only the *effective gains* F. They are solved for in each group of
//! controls and measurements that K and Dyu join, and equal K elsewhere.

use crate::linalg::Matrix;
use crate::linalg::dense::{self, inner, outer, product};
use crate::linalg::graph::components;
use crate::network::Network;
use crate::{Error, Result};

/// I - K Dyu is singular if errors of this share in K Dyu could make it so.
const SINGULAR: f64 = 1e-12;

pub fn ill_posed() -> Error {
    Error::Input(
        "the loop is ill-posed: I - K Dyu is singular, so the controls are not determined by the states"
            .into(),
    )
}

/// An index, and its row and column in a group's matrix.
type Placed = (usize, (usize, usize));

#[derive(Default)]
struct Group {
    controls: Vec<usize>,
    measurements: Vec<usize>,
    gains: Vec<Placed>,
    /// Effective gains that K does not have.
    fill: Vec<Placed>,
    /// The plant's entries in Dyu.
    links: Vec<Placed>,
}

fn gathered<'a>(
    shape: (usize, usize),
    places: impl IntoIterator<Item = &'a Placed>,
    value: impl Fn(usize) -> f64,
) -> Matrix {
    let mut matrix = Matrix::zeros(shape.0, shape.1);
    places.into_iter().for_each(|&(index, place)| matrix[place] = value(index));
    matrix
}

impl Group {
    fn gain_matrix(&self, value: impl Fn(usize) -> f64) -> Matrix {
        gathered((self.controls.len(), self.measurements.len()), self.gains.iter().chain(&self.fill), value)
    }

    fn link_matrix(&self, value: impl Fn(usize) -> f64) -> Matrix {
        gathered((self.measurements.len(), self.controls.len()), &self.links, value)
    }

    /// Where F can be nonzero and K cannot.
    fn filled_places(&self) -> Vec<(usize, usize)> {
        let (own, links) = (self.gain_matrix(|_| 1.0), self.link_matrix(|_| 1.0));
        let mut reached = own.clone();
        loop {
            let further = (&reached + product(&product(&reached, &links), &reached)).map(|x| x.min(1.0));
            if further == reached {
                break;
            }
            reached = further;
        }
        let places = (0..own.nrows()).flat_map(|i| (0..own.ncols()).map(move |j| (i, j)));
        places.filter(|&place| reached[place] > own[place]).collect()
    }
}

pub struct Feedthrough {
    /// The control and the measurement of each effective gain. Those of K come first.
    pub places: Vec<(usize, usize)>,
    gain_count: usize,
    groups: Vec<Group>,
}

impl Feedthrough {
    pub fn new(network: &Network) -> Feedthrough {
        let (plant, gains) = (&network.plant, &network.controller.gains);
        let mut places = Vec::from_iter(gains.iter().map(|gain| (gain.control, gain.measurement)));
        let (controls, count) = (plant.sizes.controls, plant.sizes.controls + plant.sizes.measurements);
        let links = Vec::from_iter(plant.feedthrough.iter().map(|&entry| plant.feedthrough_place(entry)));
        let labels = components(count, places.iter().chain(&links).map(|&(u, y)| (u, controls + y)));
        let mut groups = Vec::from_iter((0..count).map(|_| Group::default()));
        let mut local = Vec::with_capacity(count);
        for (signal, &label) in labels.iter().enumerate() {
            let (list, index) = match signal.checked_sub(controls) {
                None => (&mut groups[label].controls, signal),
                Some(measurement) => (&mut groups[label].measurements, measurement),
            };
            local.push(list.len());
            list.push(index);
        }
        for (index, &(u, y)) in places.iter().enumerate() {
            groups[labels[u]].gains.push((index, (local[u], local[controls + y])));
        }
        for (&entry, &(u, y)) in plant.feedthrough.iter().zip(&links) {
            groups[labels[u]].links.push((entry, (local[controls + y], local[u])));
        }
        groups.retain(|group| !group.links.is_empty());
        for group in &mut groups {
            for (i, j) in group.filled_places() {
                group.fill.push((places.len(), (i, j)));
                places.push((group.controls[i], group.measurements[j]));
            }
        }
        Feedthrough { places, gain_count: gains.len(), groups }
    }

    /// F, from K and the plant's entries.
    pub fn effective(&self, plant: &[f64], mut gains: Vec<f64>) -> Result<Vec<f64>> {
        gains.resize(self.places.len(), 0.0);
        for group in &self.groups {
            let own = group.gain_matrix(|index| gains[index]);
            let around = product(&own, &group.link_matrix(|entry| plant[entry]));
            let identity = Matrix::identity(around.nrows(), around.nrows());
            let inverse = dense::inverse(&(identity - &around)).ok_or_else(ill_posed)?;
            if !(SINGULAR * inverse.transpose().abs().dot(&around.abs()) < 1.0) {
                return Err(ill_posed());
            }
            let solved = product(&inverse, &own);
            group.gains.iter().chain(&group.fill).for_each(|&(index, place)| gains[index] = solved[place]);
        }
        Ok(gains)
    }

    /// From a gradient in F to the one in K, as dF = (I + F Dyu) dK (I + Dyu F) + F dDyu F.
    /// `to_link` gets the slope in each entry of Dyu.
    pub fn pull_back(
        &self,
        plant: &[f64],
        effective: &[f64],
        mut slopes: Vec<f64>,
        mut to_link: impl FnMut(usize, f64),
    ) -> Vec<f64> {
        for group in &self.groups {
            let solved = group.gain_matrix(|index| effective[index]);
            let links = group.link_matrix(|entry| plant[entry]);
            let to_solved = group.gain_matrix(|index| slopes[index]);
            let pulled = inner(&solved, &to_solved);
            let to_links = outer(&pulled, &solved);
            group.links.iter().for_each(|&(entry, place)| to_link(entry, to_links[place]));
            let left = to_solved + inner(&links, &pulled);
            let to_own = outer(&outer(&left, &solved), &links) + left;
            group.gains.iter().for_each(|&(index, place)| slopes[index] = to_own[place]);
        }
        slopes.truncate(self.gain_count);
        slopes
    }
}
