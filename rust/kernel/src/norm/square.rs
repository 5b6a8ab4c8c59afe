//! An n×n Hessenberg matrix with the eigenvalues of H², each once: Van Loan's square reduction, in
//! the Arnoldi form of Mehrmann and Watkins, which can use sparsity. About 24 n³ flops if H is dense.
//!
//! The Krylov spaces of H² are isotropic: orthogonal to their own image under J. Read (x, y) as
//! x + j y; then J is multiplication by j, and complex Gram-Schmidt keeps both orthogonalities.

use multiversion::multiversion;

use super::hamiltonian::{Factors, Hamiltonian};
use crate::linalg::dense::product;
use crate::linalg::krylov::{MAX_PROJECTIONS, REPEAT_BELOW};
use crate::linalg::operator::Operator;
use crate::linalg::vector::dot;
use crate::linalg::{Complex, Matrix, scatter, schur};
use crate::{Error, Result, stop};

/// From this order on, H acts through its factors, which are sparse or thin more often than not.
const FACTORED_ORDER: usize = 32;
const LANES: usize = 4;

enum Square {
    Formed(Operator),
    /// F, -Fᵀ, g, gᵀ, -qᵀ and q, and room for a signal and a vector.
    Factored(Box<[Operator; 6]>, [Vec<f64>; 3]),
}

impl Square {
    /// Vectors are x, then y from the middle on, each padded with zeros.
    #[inline(always)]
    fn apply(&mut self, n: usize, source: &[f64], image: &mut [f64]) {
        image.fill(0.0);
        match self {
            Square::Formed(square) => square.add_product(source, image),
            Square::Factored(operators, [input, output, between]) => {
                let [f, minus_ft, g, gt, minus_qt, q] = &**operators;
                let half = source.len() / 2;
                between.fill(0.0);
                for pass in 0..2 {
                    let (from, to) =
                        if pass == 0 { (source, &mut between[..]) } else { (&between[..], &mut *image) };
                    let (x, y) = (&from[..n], &from[half..][..n]);
                    input.fill(0.0);
                    output.fill(0.0);
                    gt.add_product(y, input);
                    q.add_product(x, output);
                    f.add_product(x, &mut to[..n]);
                    g.add_product(input, &mut to[..n]);
                    minus_qt.add_product(output, &mut to[half..][..n]);
                    minus_ft.add_product(y, &mut to[half..][..n]);
                }
            }
        }
    }
}

/// Removes from `next` its parts along the basis, and adds their real parts to `parts`. Returns the
/// length left, or zero if nothing but rounding errors is.
#[inline(always)]
fn orthogonalize(basis: &[f64], next: &mut [f64], parts: &mut [f64]) -> f64 {
    let (order, mut before) = (next.len(), dot(next, next).sqrt());
    for _ in 0..MAX_PROJECTIONS {
        let (a, b) = next.split_at_mut(order / 2);
        for (vector, part) in basis.chunks_exact(order).zip(&mut *parts) {
            let (x, y) = vector.split_at(order / 2);
            let [x_blocks, y_blocks, a_blocks, b_blocks] =
                [x, y, a, b].map(|half| half.as_chunks::<LANES>().0);
            let mut sums = [[0.0; LANES]; 2];
            for ((x, y), (a, b)) in x_blocks.iter().zip(y_blocks).zip(a_blocks.iter().zip(b_blocks)) {
                (0..LANES).for_each(|k| sums[0][k] += x[k] * a[k] + y[k] * b[k]);
                (0..LANES).for_each(|k| sums[1][k] += x[k] * b[k] - y[k] * a[k]);
            }
            // Hiding the sums keeps the compiler from vectorizing across them, which is far slower.
            let [re, im] = std::hint::black_box(sums).map(|sum| (sum[0] + sum[1]) + (sum[2] + sum[3]));
            *part += re;
            for ((x, y), (a, b)) in x.iter().zip(y).zip(a.iter_mut().zip(&mut *b)) {
                *a -= re * x - im * y;
                *b -= re * y + im * x;
            }
        }
        let after = dot(next, next).sqrt();
        if after > REPEAT_BELOW * before {
            return after;
        }
        before = after;
    }
    0.0
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn reduce(n: usize, half: usize, square: &mut Square) -> Result<Matrix> {
    let (mut reduced, mut basis) = (Matrix::zeros(n, n), Vec::with_capacity(2 * half * n));
    let (mut next, mut length) = (vec![0.0; 2 * half], 0.0);
    for k in 0..n {
        stop::check_if_large(n)?;
        if length == 0.0 {
            // At the start, or where the space is invariant, any new direction will do.
            (0..n).chain(half..half + n).for_each(|i| next[i] = scatter(2 * half * k + i));
            length = orthogonalize(&basis, &mut next, &mut vec![0.0; k]);
        }
        if !(length > 0.0 && length.is_finite()) {
            return Err(Error::NoConvergence("the square reduction of the Hamiltonian"));
        }
        basis.extend(next.iter().map(|x| x * (1.0 / length)));
        square.apply(n, &basis[2 * half * k..], &mut next);
        let column = &mut reduced.as_mut_slice()[k * n..][..n];
        length = orthogonalize(&basis, &mut next, column);
        if k + 1 < n {
            column[k + 1] = length;
        }
    }
    Ok(reduced)
}

/// The n values λ², each with an absolute error of about ε ‖H‖², at an eighth of the cost of λ.
/// `balanced` is the Hamiltonian of `factors` in the states x / scales.
pub fn squared_eigenvalues(factors: Factors, balanced: &Hamiltonian, scales: &[f64]) -> Result<Vec<Complex>> {
    let n = scales.len();
    let half = n.next_multiple_of(LANES);
    let mut square = if n < FACTORED_ORDER {
        let h = balanced.padded_matrix(half);
        Square::Formed(Operator::Dense(product(&h, &h)))
    } else {
        let (f, g) = (&balanced.f, factors.g.map_with_location(|i, _, x| x / scales[i]));
        let q = factors.q.map_with_location(|_, j, x| x * scales[j]);
        let room = [g.ncols(), q.nrows(), 2 * half].map(|length| vec![0.0; length]);
        Square::Factored(
            Box::new(
                [f.clone(), -f.transpose(), g.clone(), g.transpose(), -q.transpose(), q].map(Operator::new),
            ),
            room,
        )
    };
    schur::hessenberg_eigenvalues(reduce(n, half, &mut square)?)
}
