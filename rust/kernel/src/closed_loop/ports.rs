//! Second derivatives of the level matrix's log-determinant in the gains.
//!
//! With w and z kept as unknowns the matrix is affine in the gains: the one from measurement q to control p
//! adds -(p qᵀ + q pᵀ). So with Z the inverse, and a second gain from q' to p',
//!
//! ```text
//! -d² log |det M| = 2 Re (pᵀ Z p' · q'ᵀ Z q + qᵀ Z p' · q'ᵀ Z p).
//! ```
//!
//! At an infinite level qᵀ Z p is the closed loop from u to y. Taking that off leaves out the second derivative
//! of T, which would make the Hessian indefinite and the steps short: this is Gauss and Newton's Hessian.
//! Cost: the whole inverse, which is n times a sparse solve, and gains² products.

use std::array::from_fn;

use multiversion::multiversion;

use super::ClosedLoop;
use super::level::{Lane, Place};
use crate::linalg::Matrix;
use crate::linalg::block_ldl::{Block, LANES, Lanes, WholeInverse};

/// The last lane has the infinite level.
const UNLEVELLED: usize = LANES - 1;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Entry {
    re: Lanes,
    im: Lanes,
}

impl Entry {
    #[inline(always)]
    fn add(&mut self, other: Entry, weight: Lanes) {
        for lane in 0..LANES {
            self.re[lane] += weight[lane] * other.re[lane];
            self.im[lane] += weight[lane] * other.im[lane];
        }
    }

    #[inline(always)]
    fn times(self, weight: Lanes) -> Entry {
        Entry {
            re: from_fn(|lane| weight[lane] * self.re[lane]),
            im: from_fn(|lane| weight[lane] * self.im[lane]),
        }
    }

    #[inline(always)]
    fn conjugate(self) -> Entry {
        Entry { im: from_fn(|lane| -self.im[lane]), ..self }
    }

    #[inline(always)]
    fn real_product(&self, other: &Entry) -> Lanes {
        from_fn(|lane| self.re[lane] * other.re[lane] - self.im[lane] * other.im[lane])
    }
}

/// A vector p or q. Each node has two indices, and the signals that are no nodes follow them.
type Port = Vec<(usize, Lanes)>;

/// The controls, then the measurements.
fn ports(closed: &ClosedLoop, over_level: Lanes) -> Vec<Port> {
    let (plant, pattern) = (&closed.network.plant, closed.network.level_pattern());
    let port = |entries: &Vec<usize>, is_row: bool| {
        let mut port = Port::new();
        for &k in entries {
            let ((row, column), value) = (plant.places[k], closed.scenario.plant[k]);
            match if is_row { pattern.place_of_row(row) } else { pattern.place_of_column(column) } {
                Place::Node(position) => port.push((2 * position + usize::from(is_row), [value; LANES])),
                Place::Eliminated { signal, links } => {
                    port.push((2 * pattern.nodes() + signal, [value; LANES]));
                    for &(entry, position) in links {
                        let weight = over_level.map(|x| x * value * closed.entries[entry]);
                        port.push((2 * position + usize::from(!is_row), weight));
                    }
                }
            }
        }
        port
    };
    let controls = plant.actuation.iter().map(|entries| port(entries, true));
    controls.chain(plant.sensing.iter().map(|entries| port(entries, false))).collect()
}

/// Numbers the indices that occur from zero, and returns what they were.
fn renumber(ports: &mut [Port]) -> Vec<usize> {
    let mut indices = Vec::from_iter(ports.iter().flatten().map(|entry| entry.0));
    indices.sort_unstable();
    indices.dedup();
    ports.iter_mut().flatten().for_each(|entry| entry.0 = indices.partition_point(|&own| own < entry.0));
    indices
}

/// Work space.
#[derive(Default)]
pub struct Curvature {
    blocks: Vec<Block>,
    inverse: WholeInverse,
    /// Z on the indices of nodes that a port has, column by column.
    touched: Vec<Entry>,
    /// uᵀ Z v for all ports, row by row.
    products: Vec<Entry>,
}

impl Curvature {
    /// Adds the Hessian of Σ weight · log |det M| to the lower triangle.
    pub fn add(&mut self, closed: &ClosedLoop, lanes: &[Lane; LANES], weights: Lanes, hessian: &mut Matrix) {
        debug_assert!(lanes[UNLEVELLED].level.is_infinite());
        let (network, over_level) = (closed.network, lanes.map(|lane| 1.0 / lane.level));
        let pattern = network.level_pattern();
        pattern.factor(lanes, &mut self.blocks);
        pattern.invert_whole(&self.blocks, &mut self.inverse);
        let mut ports = ports(closed, over_level);
        let indices = renumber(&mut ports);
        let of_nodes = indices.partition_point(|&index| index < 2 * pattern.nodes());
        gather(&self.inverse, &indices[..of_nodes], &mut self.touched);
        self.products.resize(ports.len().pow(2), Entry::default());
        contract(&self.touched, (of_nodes, indices.len()), (&ports, over_level), &mut self.products);
        let counts = (network.plant.sizes.controls, ports.len());
        add_pairs(&mut self.products, counts, &network.feedthrough().places, weights, hessian);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn gather(inverse: &WholeInverse, indices: &[usize], touched: &mut Vec<Entry>) {
    let count = indices.len();
    touched.resize(count * count, Entry::default());
    for (column, &j) in indices.iter().enumerate() {
        for (row, &i) in indices.iter().enumerate().skip(column) {
            let block = inverse.lower(i / 2, j / 2);
            let entry = Entry { re: block.re[i % 2][j % 2], im: block.im[i % 2][j % 2] };
            (touched[column * count + row], touched[row * count + column]) = (entry, entry.conjugate());
        }
    }
}

/// A signal that is no node has 1 / γ on the diagonal of Z.
#[multiversion(targets("x86_64+avx2+fma"))]
fn contract(touched: &[Entry], sizes: (usize, usize), given: (&[Port], Lanes), products: &mut [Entry]) {
    let ((of_nodes, indices), (ports, over_level)) = (sizes, given);
    let (mut image, count) = (vec![Entry::default(); indices], ports.len());
    for (column, port) in ports.iter().enumerate() {
        image.fill(Entry::default());
        for &(index, weight) in port {
            if index >= of_nodes {
                image[index].add(Entry { re: over_level, im: [0.0; LANES] }, weight);
                continue;
            }
            for (total, &entry) in image.iter_mut().zip(&touched[index * of_nodes..][..of_nodes]) {
                total.add(entry, weight);
            }
        }
        for (row, other) in ports.iter().enumerate().skip(column) {
            let mut total = Entry::default();
            for &(index, weight) in other {
                total.add(image[index], weight);
            }
            (products[row * count + column], products[column * count + row]) = (total, total.conjugate());
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_pairs(
    products: &mut [Entry],
    (controls, count): (usize, usize),
    places: &[(usize, usize)],
    weights: Lanes,
    hessian: &mut Matrix,
) {
    let weights = weights.map(|weight| -2.0 * weight);
    for p in 0..controls {
        products[p * count..][..controls].iter_mut().for_each(|entry| *entry = entry.times(weights));
        for q in controls..count {
            let Entry { re, im } = products[q * count + p];
            let rest = Entry { re: re.map(|x| x - re[UNLEVELLED]), im: im.map(|x| x - im[UNLEVELLED]) };
            // Both hold qᵀ Z p from here on, so that each gain reads two rows only.
            (products[q * count + p], products[p * count + q]) = (rest, rest.times(weights));
        }
    }
    let columns = hessian.as_mut_slice().chunks_exact_mut(places.len());
    for (gain, (&(p, q), column)) in places.iter().zip(columns).enumerate() {
        let (of_control, of_measurement) = (&products[p * count..], &products[(controls + q) * count..]);
        for (&(other_p, other_q), total) in places[gain..].iter().zip(&mut column[gain..]) {
            let (driven, sensed) = (&of_control[other_p], &of_measurement[controls + other_q]);
            let crossed = of_measurement[other_p].real_product(&of_control[controls + other_q]);
            let sum: Lanes =
                from_fn(|l| driven.re[l] * sensed.re[l] + driven.im[l] * sensed.im[l] + crossed[l]);
            *total += (sum[0] + sum[2]) + (sum[1] + sum[3]);
        }
    }
}
