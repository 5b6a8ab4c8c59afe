//! The stabilizing solution of Fᵀ X + X F + X G X + Q = 0, from the Hamiltonian's ordered Schur form.

use crate::Result;
use crate::linalg::dense::{self, block, symmetrize};
use crate::linalg::schur::Schur;
use crate::linalg::{EPSILON, Matrix};
use crate::norm::hamiltonian::{Hamiltonian, lacks_mirror_image};

pub enum Subspace {
    /// An orthonormal basis [top; bottom] of the stable subspace, so X = bottom top⁻¹.
    /// `gaps` are the distances of its eigenvalues from the axis, against the Hamiltonian's size, ascending.
    Stable { top: Matrix, bottom: Matrix, gaps: Vec<f64> },
    /// The frequencies of the eigenvalues on the imaginary axis, in ascending order.
    OnAxis(Vec<f64>),
}

pub fn stable_subspace(hamiltonian: &Hamiltonian) -> Result<Subspace> {
    let n = hamiltonian.f.nrows();
    let mut schur = Schur::new(hamiltonian.matrix())?;
    let size = hamiltonian.size();
    let noise = 4.0 * EPSILON * size;
    let values = &schur.eigenvalues;
    let on_axis =
        values.iter().filter(|x| x.im >= 0.0 && (x.re.abs() <= noise || lacks_mirror_image(**x, values)));
    let mut frequencies: Vec<f64> = on_axis.map(|x| x.im).collect();
    if !frequencies.is_empty() || schur.move_stable_first() != n {
        frequencies.sort_unstable_by(f64::total_cmp);
        return Ok(Subspace::OnAxis(frequencies));
    }
    let mut gaps = Vec::from_iter(schur.eigenvalues[..n].iter().map(|x| -x.re / size));
    gaps.sort_unstable_by(f64::total_cmp);
    Ok(Subspace::Stable {
        gaps,
        top: block(&schur.vectors, (0, 0), (n, n)),
        bottom: block(&schur.vectors, (n, 0), (n, n)),
    })
}

/// numerator denominator⁻¹, which is known to be symmetric.
pub fn quotient(numerator: &Matrix, denominator: &Matrix) -> Option<Matrix> {
    let mut result = dense::solve(&denominator.transpose(), &numerator.transpose())?;
    symmetrize(&mut result);
    Some(result)
}

/// X, or `None` if there is no stabilizing solution.
pub fn stabilizing_solution(mut hamiltonian: Hamiltonian) -> Result<Option<Matrix>> {
    if hamiltonian.f.is_empty() {
        return Ok(Some(hamiltonian.f));
    }
    let scales = hamiltonian.balance();
    let Subspace::Stable { top, bottom, .. } = stable_subspace(&hamiltonian)? else { return Ok(None) };
    Ok(quotient(&bottom, &top).map(|x| x.map_with_location(|i, j, x| x / scales[i] / scales[j])))
}
