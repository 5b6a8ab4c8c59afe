//! A real matrix that acts on vectors, stored by columns, and without its zeros if it has many.

use std::ops::{AddAssign, Mul};

use super::Matrix;

/// Indexed storage is faster up to about this share of nonzeros, as one in so many.
const SPARSE_ONE_IN: usize = 3;

pub trait Entry: Copy + Default + AddAssign + Mul<f64, Output = Self> {}
impl<T: Copy + Default + AddAssign + Mul<f64, Output = T>> Entry for T {}

#[derive(Clone)]
pub enum Operator {
    Dense(Matrix),
    /// Row, column and value of each nonzero.
    Sparse(Vec<(u32, u32, f64)>),
}

impl Operator {
    pub fn new(matrix: Matrix) -> Operator {
        let count = matrix.as_slice().iter().filter(|&&x| x != 0.0).count();
        if count * SPARSE_ONE_IN > matrix.len() {
            return Operator::Dense(matrix);
        }
        let (rows, mut entries) = (matrix.nrows(), Vec::with_capacity(count));
        for j in 0..matrix.ncols() {
            let column = matrix.as_slice()[j * rows..][..rows].iter().enumerate();
            entries.extend(column.filter(|(_, x)| **x != 0.0).map(|(i, &x)| (i as u32, j as u32, x)));
        }
        Operator::Sparse(entries)
    }

    /// The multiplications in one application.
    pub fn cost(&self) -> usize {
        match self {
            Operator::Dense(matrix) => matrix.len(),
            Operator::Sparse(entries) => entries.len(),
        }
    }

    /// y += M x
    #[inline(always)]
    pub fn add_product<T: Entry>(&self, x: &[T], y: &mut [T]) {
        match self {
            Operator::Dense(matrix) => {
                for (j, &weight) in x.iter().enumerate() {
                    let column = &matrix.as_slice()[j * y.len()..][..y.len()];
                    y.iter_mut().zip(column).for_each(|(y, &entry)| *y += weight * entry);
                }
            }
            Operator::Sparse(entries) => {
                entries.iter().for_each(|&(i, j, entry)| y[i as usize] += x[j as usize] * entry);
            }
        }
    }

    /// y += Mᵀ x
    #[inline(always)]
    pub fn add_transposed_product<T: Entry>(&self, x: &[T], y: &mut [T]) {
        match self {
            Operator::Dense(matrix) => {
                for (j, y) in y.iter_mut().enumerate() {
                    let column = &matrix.as_slice()[j * x.len()..][..x.len()];
                    let mut sum = T::default();
                    x.iter().zip(column).for_each(|(&x, &entry)| sum += x * entry);
                    *y += sum;
                }
            }
            Operator::Sparse(entries) => {
                entries.iter().for_each(|&(i, j, entry)| y[j as usize] += x[i as usize] * entry);
            }
        }
    }
}
