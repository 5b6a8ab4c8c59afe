//! Candidates for the supply rates at one frequency: the analytic center of the sampled inequalities.
//!
//! Method: primal-dual Newton steps towards Z Y = I from an infeasible start, in the direction of Helmberg,
//! Rendl, Vanderbei and Wolkowicz (1996). The center moves smoothly with the frequency, which the proof needs.
//! Each Z is kept as the coordinates in which it is I, since its eigenvalues span ten decades.
//! Cost: the Newton system is eliminated along the tree, so a step takes m⁶ for each link of m variables.

use super::hermitian::{cholesky, congruent, hermitian_part, inner, inverse, moved, near_identity};
use super::tree::Piece;
use crate::linalg::dense::{self, block, whitening};
use crate::linalg::{Complex, ComplexMatrix, Matrix};
use crate::{Result, stop};

const MAX_STEPS: usize = 120;
/// A step goes at most this share of the way to the boundary, and is shortened by the second factor.
const REACH: f64 = 0.85;
const SHORTENING: f64 = 0.7;
/// After a full step of this size, in the norm of Z, the center is near enough.
const CENTERED: f64 = 0.25;
/// So many steps in a row with a dual solution that refutes the inequalities end the search.
const REFUTATIONS: usize = 4;
/// Of the Newton system's diagonal. It keeps the system definite under rounding.
const RIDGE: f64 = 1e-12;

/// A Hermitian form for each link.
pub type Supplies = Vec<ComplexMatrix>;

/// A piece's own form, with the supplies of its links.
pub fn supplied(piece: &Piece, mut form: ComplexMatrix, supplies: &Supplies) -> ComplexMatrix {
    for side in &piece.sides {
        for (a, &i) in side.places.iter().enumerate() {
            for (b, &j) in side.places.iter().enumerate() {
                form[(i, j)] += supplies[side.link][(a, b)] * side.sign;
            }
        }
    }
    form
}

/// One inequality. All but `frame` is in the coordinates of its columns.
struct Cone {
    frame: ComplexMatrix,
    /// Y
    dual: ComplexMatrix,
    /// The form less Z.
    residual: ComplexMatrix,
    /// The links' variables, in the links' own bases.
    links: ComplexMatrix,
}

impl Cone {
    /// Z is the form, with as little of `sizes` on its diagonal as makes it definite.
    fn new(form: &ComplexMatrix, sizes: &[f64], least: f64) -> Option<Cone> {
        let added = |share: f64| {
            ComplexMatrix::from_fn(sizes.len(), sizes.len(), |i, j| {
                if i == j { share * sizes[i] } else { 0.0 }.into()
            })
        };
        let ladder = [0.0].into_iter().chain((-12..6).map(|power| 10f64.powi(power)));
        let share = ladder
            .filter(|&share| share >= least)
            .find(|&share| cholesky(form + added(share / 4.0)).is_some())?;
        let frame = inverse(&cholesky(form + added(share))?);
        let (dual, residual) =
            (ComplexMatrix::identity(sizes.len(), sizes.len()), -congruent(&added(share), &frame));
        Some(Cone { frame, dual, residual, links: ComplexMatrix::zeros(0, 0) })
    }

    fn advance(&mut self, (primal, dual): &(ComplexMatrix, ComplexMatrix), lengths: [f64; 2]) -> Option<()> {
        let factor = cholesky(near_identity(lengths[0], primal))?;
        let change = inverse(&factor);
        self.frame = inner(&self.frame.adjoint(), &change);
        self.residual = congruent(&self.residual, &change) * Complex::from(1.0 - lengths[0]);
        self.dual = congruent(&moved(&self.dual, lengths[1], dual), &factor.adjoint());
        Some(())
    }
}

/// The real unknowns of a piece's links: each stands for c eₐ eᵦᵀ and its adjoint.
fn unknowns(piece: &Piece) -> Vec<(usize, usize, Complex)> {
    let (mut all, mut first) = (Vec::new(), 0);
    for side in &piece.sides {
        let span = first..first + side.places.len();
        let factor = |a: usize, b: usize| {
            if a <= b { Complex::new(side.sign, 0.0) } else { Complex::new(0.0, side.sign) }
        };
        all.extend(span.clone().flat_map(|a| span.clone().map(move |b| (a, b, factor(a, b)))));
        first = span.end;
    }
    all
}

/// What the elimination of a piece's children's links leaves for the way back.
struct Front {
    whiten: Matrix,
    coupling: Matrix,
    side: Matrix,
}

pub struct Centering<'a> {
    pieces: &'a [Piece],
    cones: Vec<Vec<Cone>>,
    /// For each link, a basis in which its variables are about equally free.
    bases: Vec<ComplexMatrix>,
}

impl<'a> Centering<'a> {
    /// `forms` has each piece's own forms at its samples.
    pub fn new(
        pieces: &'a [Piece],
        forms: &[Vec<ComplexMatrix>],
        start: &Supplies,
        is_warm: bool,
    ) -> Option<Self> {
        let mut sizes = vec![0.0; pieces.iter().flat_map(|piece| piece.variables.last()).max()? + 1];
        for (piece, form) in
            pieces.iter().zip(forms).flat_map(|(piece, own)| own.iter().map(move |form| (piece, form)))
        {
            piece
                .variables
                .iter()
                .enumerate()
                .for_each(|(k, &v)| sizes[v] = form[(k, k)].re.abs().max(sizes[v]));
        }
        let cones = pieces.iter().zip(forms).map(|(piece, own)| {
            let sizes = Vec::from_iter(piece.variables.iter().map(|&variable| sizes[variable]));
            let cone = |form: &ComplexMatrix| {
                Cone::new(&supplied(piece, form.clone(), start), &sizes, f64::from(!is_warm))
            };
            own.iter().map(cone).collect()
        });
        Some(Centering { pieces, cones: cones.collect::<Option<_>>()?, bases: start.clone() })
    }

    fn choose_bases(&mut self) -> Option<()> {
        let read = |cone: &Cone, places: &[usize]| cone.frame.select_rows(places).adjoint();
        self.bases.iter_mut().for_each(|basis| basis.fill(0.0.into()));
        for (piece, cones) in self.pieces.iter().zip(&self.cones) {
            for (side, cone) in piece.sides.iter().flat_map(|side| cones.iter().map(move |cone| (side, cone)))
            {
                let own = read(cone, &side.places);
                self.bases[side.link] += inner(&own, &own);
            }
        }
        for basis in &mut self.bases {
            *basis = inverse(&cholesky(basis.clone())?);
        }
        for (piece, cones) in self.pieces.iter().zip(&mut self.cones) {
            for cone in cones {
                let mut entries = Vec::new();
                for side in &piece.sides {
                    entries
                        .extend(inner(&cone.frame.select_rows(&side.places), &self.bases[side.link]).iter());
                }
                cone.links =
                    ComplexMatrix::from_vec(cone.frame.nrows(), entries.len() / cone.frame.nrows(), entries);
            }
        }
        Some(())
    }

    /// A piece's part of the Newton system.
    fn system(&self, index: usize) -> (Matrix, Matrix) {
        let unknowns = unknowns(&self.pieces[index]);
        let count = unknowns.len();
        let (mut hessian, mut side) = (Matrix::zeros(count, count), Matrix::zeros(count, 1));
        for Cone { dual, residual, links, .. } in &self.cones[index] {
            let (gram, weighted) = (inner(links, links), congruent(dual, links));
            let aim = congruent(&near_identity(-1.0, &hermitian_part(&inner(dual, residual))), links);
            let (m, g, v) = (gram.nrows(), gram.as_slice(), weighted.as_slice());
            for (q, &(c, d, right)) in unknowns.iter().enumerate() {
                side[q] += 2.0 * (right * aim[(d, c)]).re;
                let [vc, vd, gc, gd] = [&v[c * m..], &v[d * m..], &g[c * m..], &g[d * m..]];
                let entry = |a: usize, b: usize| {
                    right * (vc[b] * gd[a].conj()) + right.conj() * (vd[b] * gc[a].conj())
                };
                for (target, &(a, b, left)) in
                    hessian.as_mut_slice()[q * count..].iter_mut().zip(&unknowns[..=q])
                {
                    *target += (left * entry(a, b) + left.conj() * entry(b, a)).re;
                }
            }
        }
        hessian.fill_lower_triangle_with_upper_triangle();
        (0..count).for_each(|i| hessian[(i, i)] *= 1.0 + RIDGE);
        (hessian, side)
    }

    /// The step of each link's supply, in its basis.
    fn direction(&self) -> Option<Supplies> {
        let mut passed: Vec<(Matrix, Matrix)> = Vec::with_capacity(self.pieces.len());
        let mut fronts = Vec::with_capacity(self.pieces.len());
        for (index, piece) in self.pieces.iter().enumerate() {
            let ((mut hessian, mut side), mut below) = (self.system(index), 0);
            for link in piece.sides.iter().map(|side| side.link).filter(|&link| link != index) {
                let (own, rest) = std::mem::take(&mut passed[link]);
                hessian.view_mut((below, below), own.shape()).zip_apply(&own, |x, y| *x += y);
                side.rows_mut(below, rest.len()).zip_apply(&rest, |x, y| *x += y);
                below += rest.len();
            }
            let above = side.len() - below;
            let whiten = whitening(&block(&hessian, (0, 0), (below, below)))?;
            let coupling = dense::inner(&whiten, &block(&hessian, (0, below), (below, above)));
            let reduced = dense::inner(&whiten, &block(&side, (0, 0), (below, 1)));
            passed.push((
                block(&hessian, (below, below), (above, above)) - dense::inner(&coupling, &coupling),
                block(&side, (below, 0), (above, 1)) - dense::inner(&coupling, &reduced),
            ));
            fronts.push(Front { whiten, coupling, side: reduced });
        }
        let mut steps = vec![Matrix::zeros(0, 1); self.pieces.len()];
        for (index, Front { whiten, coupling, side }) in fronts.into_iter().enumerate().rev() {
            let (solved, mut first) =
                (dense::product(&whiten, &(side - dense::product(&coupling, &steps[index]))), 0);
            for side in self.pieces[index].sides.iter().filter(|side| side.link != index) {
                steps[side.link] = block(&solved, (first, 0), (side.places.len().pow(2), 1));
                first += steps[side.link].len();
            }
        }
        let hermitian = |step: &Matrix| {
            let m = step.len().isqrt();
            let half =
                |a: usize, b: usize| step[a * m + b] * if a <= b { Complex::from(1.0) } else { Complex::i() };
            ComplexMatrix::from_fn(m, m, |a, b| half(a, b) + half(b, a).conj())
        };
        Some(steps.iter().map(hermitian).collect())
    }

    /// The steps of a cone's Z and Y.
    fn changes(piece: &Piece, cone: &Cone, steps: &Supplies) -> (ComplexMatrix, ComplexMatrix) {
        let (mut signed, mut first) = (ComplexMatrix::zeros(cone.links.ncols(), cone.links.ncols()), 0);
        for side in &piece.sides {
            let step = &steps[side.link];
            signed.view_mut((first, first), step.shape()).zip_apply(step, |x, y| *x = y * side.sign);
            first += step.nrows();
        }
        let primal = congruent(&signed, &cone.links.adjoint()) + &cone.residual;
        let dual = near_identity(-1.0, &(hermitian_part(&inner(&cone.dual, &primal)) + &cone.dual));
        (primal, dual)
    }

    /// Whether the center is reached.
    fn step(&mut self, supplies: &mut Supplies) -> Option<bool> {
        self.choose_bases()?;
        let steps = self.direction()?;
        let owned = self
            .pieces
            .iter()
            .zip(&self.cones)
            .flat_map(|(piece, own)| own.iter().map(move |cone| (piece, cone)));
        let changes = Vec::from_iter(owned.map(|(piece, cone)| Self::changes(piece, cone, &steps)));
        let (mut lengths, mut size) = ([1.0, 1.0], 0.0);
        for (cone, (primal, dual)) in self.cones.iter().flatten().zip(&changes) {
            size = Some(primal.norm().max(dual.norm())).filter(|own| own.is_finite())?.max(size);
            while cholesky(near_identity(lengths[0] / REACH, primal)).is_none() {
                lengths[0] *= SHORTENING;
            }
            while cholesky(moved(&cone.dual, lengths[1] / REACH, dual)).is_none() {
                lengths[1] = Some(lengths[1] * SHORTENING).filter(|&length| length > f64::EPSILON)?;
            }
        }
        self.cones
            .iter_mut()
            .flatten()
            .zip(&changes)
            .try_for_each(|(cone, own)| cone.advance(own, lengths))?;
        for ((supply, step), basis) in supplies.iter_mut().zip(&steps).zip(&self.bases) {
            *supply = hermitian_part(&moved(supply, lengths[0], &congruent(step, &basis.adjoint())));
        }
        Some(lengths == [1.0, 1.0] && size < CENTERED)
    }

    /// Moves the supplies to the center, and tells whether there is one.
    pub fn solve(&mut self, supplies: &mut Supplies) -> Result<bool> {
        let mut refutations = 0;
        for _ in 0..MAX_STEPS {
            stop::check()?;
            match self.step(supplies) {
                Some(false) => {}
                outcome => return Ok(outcome.is_some()),
            }
            let worth = |cone: &Cone| cone.dual.dotc(&near_identity(1.0, &cone.residual)).re;
            let is_refuted = self.cones.iter().flatten().map(worth).sum::<f64>() < 0.0;
            refutations = if is_refuted { refutations + 1 } else { 0 };
            if refutations == REFUTATIONS {
                break;
            }
        }
        Ok(false)
    }

    /// For each piece, how much each sample's inequality stands in the way.
    pub fn blame(&self, forms: &[Vec<ComplexMatrix>]) -> Vec<Vec<f64>> {
        let weight = |cone: &Cone, scale: &ComplexMatrix| -> f64 {
            let dual = congruent(&cone.dual, &cone.frame.adjoint());
            (0..dual.nrows()).map(|i| dual[(i, i)].re * scale[(i, i)].re.abs()).sum()
        };
        let of_piece = |(cones, own): (&Vec<Cone>, &Vec<ComplexMatrix>)| {
            cones.iter().map(|cone| weight(cone, &own[0])).collect()
        };
        self.cones.iter().zip(forms).map(of_piece).collect()
    }
}
