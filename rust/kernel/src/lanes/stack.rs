//! Matrices in lanes, stored by rows, with their products and factorizations.

use std::cell::RefCell;
use std::ops::{AddAssign, Index, IndexMut, Mul, SubAssign};

use multiversion::multiversion;

use super::number::{Mask, ONE, Real, WIDTH, Wave, ZERO, keep_in_lanes};
use crate::linalg::Matrix;

/// A pivot may be smaller than the rest of its column by this factor, which spares most exchanges.
const PIVOT_SLACK: f64 = 8.0;

/// Stacks whose lengths differ by a multiple of this share a shelf. A prime keeps the squares apart.
const SHELVES: usize = 127;

type Spare<T> = [Vec<Box<[T]>>; SHELVES];

thread_local! {
    static SPARE_REAL: RefCell<Spare<Real>> = const { RefCell::new([const { Vec::new() }; SHELVES]) };
    static SPARE_WAVE: RefCell<Spare<Wave>> = const { RefCell::new([const { Vec::new() }; SHELVES]) };
}

pub trait Entry: Copy + Default + AddAssign + SubAssign {
    /// The storage of this thread's dropped stacks: an aligned allocation takes longer than a small product.
    fn with_spare<R>(work: impl FnOnce(&mut Spare<Self>) -> R) -> R;
    fn adjoint(self) -> Self;
}

impl Entry for Real {
    fn with_spare<R>(work: impl FnOnce(&mut Spare<Real>) -> R) -> R {
        SPARE_REAL.with_borrow_mut(work)
    }

    #[inline(always)]
    fn adjoint(self) -> Real {
        self
    }
}

impl Entry for Wave {
    fn with_spare<R>(work: impl FnOnce(&mut Spare<Wave>) -> R) -> R {
        SPARE_WAVE.with_borrow_mut(work)
    }

    #[inline(always)]
    fn adjoint(self) -> Wave {
        self.conj()
    }
}

pub struct Stack<T: Entry = Real> {
    pub rows: usize,
    pub columns: usize,
    pub entries: Box<[T]>,
}

impl<T: Entry> Stack<T> {
    /// Its entries are left from earlier use, and all must be written.
    #[inline]
    pub fn blank(rows: usize, columns: usize) -> Stack<T> {
        Stack { rows, columns, entries: Self::storage(rows * columns) }
    }

    /// A boxed slice comes back in registers.
    #[inline(never)]
    fn storage(length: usize) -> Box<[T]> {
        let spare = T::with_spare(|spare| spare[length % SHELVES].pop());
        spare.filter(|spare| spare.len() == length).unwrap_or_else(|| vec![T::default(); length].into())
    }

    pub fn zeros(rows: usize, columns: usize) -> Stack<T> {
        let mut stack = Stack::blank(rows, columns);
        stack.entries.fill(T::default());
        stack
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[T] {
        &self.entries[i * self.columns..][..self.columns]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [T] {
        &mut self.entries[i * self.columns..][..self.columns]
    }

    /// Two different rows.
    #[inline(always)]
    pub fn two_rows(&mut self, i: usize, j: usize) -> (&mut [T], &mut [T]) {
        let (upper, lower) = self.entries.split_at_mut(i.max(j) * self.columns);
        let (upper, lower) =
            (&mut upper[i.min(j) * self.columns..][..self.columns], &mut lower[..self.columns]);
        if i < j { (upper, lower) } else { (lower, upper) }
    }
}

impl<T: Entry> Drop for Stack<T> {
    #[inline(never)]
    fn drop(&mut self) {
        T::with_spare(|spare| spare[self.entries.len() % SHELVES].push(std::mem::take(&mut self.entries)));
    }
}

impl<T: Entry> Clone for Stack<T> {
    fn clone(&self) -> Stack<T> {
        let mut copy = Stack::blank(self.rows, self.columns);
        copy.entries.copy_from_slice(&self.entries);
        copy
    }
}

impl<T: Entry> Index<(usize, usize)> for Stack<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &T {
        &self.entries[i * self.columns + j]
    }
}

impl<T: Entry> IndexMut<(usize, usize)> for Stack<T> {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        &mut self.entries[i * self.columns + j]
    }
}

impl Stack {
    pub fn set_lane(&mut self, lane: usize, matrix: &Matrix) {
        let values = matrix.as_slice();
        for i in 0..self.rows {
            let rows = self.rows;
            self.row_mut(i).iter_mut().enumerate().for_each(|(j, x)| x.0[lane] = values[j * rows + i]);
        }
    }

    pub fn copy_lanes(&mut self, lanes: Mask, source: &Stack) {
        for lane in lanes.lanes() {
            self.entries.iter_mut().zip(&source.entries).for_each(|(x, y)| x.0[lane] = y.0[lane]);
        }
    }

    /// Copies `block` with its first entry at `corner`.
    pub fn set_block(&mut self, corner: (usize, usize), block: &Stack) {
        for i in 0..block.rows {
            self.row_mut(corner.0 + i)[corner.1..][..block.columns].copy_from_slice(block.row(i));
        }
    }

    /// self + factor · other
    pub fn plus(mut self, factor: Real, other: &Stack) -> Stack {
        combine(&mut self, factor, other);
        self
    }

    /// factor · self
    pub fn times(&self, factor: Real) -> Stack {
        scaled(self, factor)
    }

    /// self + shift · I
    pub fn shifted(mut self, shift: Real) -> Stack {
        (0..self.rows).for_each(|i| self[(i, i)] += shift);
        self
    }
}

#[inline(always)]
pub fn dot(x: &[Real], y: &[Real]) -> Real {
    let mut sum = ZERO;
    for (&x, &y) in x.iter().zip(y) {
        sum += x * y;
    }
    sum
}

/// xᴴ y
#[inline(always)]
pub fn conj_dot(x: &[Wave], y: &[Wave]) -> Wave {
    let mut sum = Wave::default();
    for (&x, &y) in x.iter().zip(y) {
        sum += x.conj_times(y);
    }
    sum
}

/// y += x · factor
#[inline(always)]
pub fn add_scaled<T: Entry + Mul<F, Output = T>, F: Copy>(y: &mut [T], factor: F, x: &[T]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y += x * factor;
        keep_in_lanes();
    }
}

/// y -= x · factor
#[inline(always)]
pub fn subtract_scaled<T: Entry + Mul<F, Output = T>, F: Copy>(y: &mut [T], factor: F, x: &[T]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y -= x * factor;
        keep_in_lanes();
    }
}

#[inline(always)]
pub fn scale<T: Entry + Mul<F, Output = T>, F: Copy>(x: &mut [T], factor: F) {
    for x in x {
        *x = *x * factor;
        keep_in_lanes();
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn combine(total: &mut Stack, factor: Real, other: &Stack) {
    add_scaled(&mut total.entries, factor, &other.entries);
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn scaled(a: &Stack, factor: Real) -> Stack {
    let mut result = Stack::blank(a.rows, a.columns);
    for (y, &x) in result.entries.iter_mut().zip(&a.entries) {
        *y = x * factor;
        keep_in_lanes();
    }
    result
}

/// The largest magnitude; NaN if an entry is not finite.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn largest(entries: &[Real]) -> Real {
    let (mut most, mut poison) = (ZERO, ZERO);
    for &x in entries {
        most = x.abs().max(most);
        poison += x * ZERO;
    }
    most + poison
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn transposed(a: &Stack) -> Stack {
    let mut result = Stack::blank(a.columns, a.rows);
    for i in 0..a.rows {
        for (j, &x) in a.row(i).iter().enumerate() {
            result[(j, i)] = x;
        }
    }
    result
}

/// The sums of `$term` over each row of `$a` with each row of `$b`, in blocks of 2×2.
/// Of a Hermitian result only the lower triangle is computed.
macro_rules! row_products {
    ($entry:ty, $a:ident, $b:ident, $is_hermitian:expr, |$x:ident, $y:ident| $term:expr) => {{
        let mut result = Stack::<$entry>::blank($a.rows, $b.rows);
        let mut i = 0;
        while i < $a.rows {
            let below = (i + 1).min($a.rows - 1);
            let (upper, lower) = ($a.row(i), $a.row(below));
            let mut j = 0;
            while j < if $is_hermitian { i + 1 } else { $b.rows } {
                let right = (j + 1).min($b.rows - 1);
                let mut sums = [[<$entry>::default(); 2]; 2];
                for ((&upper, &lower), (&first, &second)) in
                    upper.iter().zip(lower).zip($b.row(j).iter().zip($b.row(right)))
                {
                    for (sums, $x) in sums.iter_mut().zip([upper, lower]) {
                        let $y = first;
                        sums[0] += $term;
                        let $y = second;
                        sums[1] += $term;
                    }
                }
                [result[(i, j)], result[(i, right)]] = sums[0];
                [result[(below, j)], result[(below, right)]] = sums[1];
                j += 2;
            }
            i += 2;
        }
        for i in (0..$a.rows).filter(|_| $is_hermitian) {
            for j in 0..i {
                result[(j, i)] = result[(i, j)].adjoint();
            }
        }
        result
    }};
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn real_products(a: &Stack, b: &Stack, is_symmetric: bool) -> Stack {
    row_products!(Real, a, b, is_symmetric, |x, y| x * y)
}

/// a bᵀ, with one complex factor, which comes first in `mixed_outer` and last in `outer_mixed`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mixed_outer(a: &Stack<Wave>, b: &Stack) -> Stack<Wave> {
    row_products!(Wave, a, b, false, |x, y| x * y)
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn outer_mixed(a: &Stack, b: &Stack<Wave>) -> Stack<Wave> {
    row_products!(Wave, a, b, false, |x, y| y * x)
}

/// Tᴴ T from the rows of Tᵀ.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn gram(columns: &Stack<Wave>) -> Stack<Wave> {
    let mut result = Stack::blank(columns.rows, columns.rows);
    for i in 0..columns.rows {
        for j in 0..=i {
            let entry = conj_dot(columns.row(i), columns.row(j));
            result[(j, i)] = entry.conj();
            result[(i, j)] = entry;
        }
    }
    result
}

/// a bᵀ
pub fn outer(a: &Stack, b: &Stack) -> Stack {
    real_products(a, b, false)
}

/// The symmetric matrix with the lower triangle of a bᵀ.
pub fn symmetric_outer(a: &Stack, b: &Stack) -> Stack {
    real_products(a, b, true)
}

/// a b
pub fn product(a: &Stack, b: &Stack) -> Stack {
    outer(a, &transposed(b))
}

/// aᵀ a
pub fn inner_square(a: &Stack) -> Stack {
    let columns = transposed(a);
    symmetric_outer(&columns, &columns)
}

/// f x fᵀ, for symmetric x.
pub fn congruence(f: &Stack, x: &Stack) -> Stack {
    symmetric_outer(&outer(f, x), f)
}

/// The lower triangular W with W a Wᵀ = I, and the lanes where a is positive definite, so that there is one.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn whitening(a: &Stack) -> (Stack, Mask) {
    let (mut w, mut is_definite) = (Stack::zeros(a.rows, a.rows), !Mask::default());
    for j in 0..a.rows {
        let mut pivot = a[(j, j)];
        w[(j, j)] = ONE;
        for k in 0..j {
            let (done, own) = w.two_rows(k, j);
            let part = dot(&done[..=k], a.row(j));
            pivot -= part * part;
            subtract_scaled(own, part, &done[..=k]);
        }
        is_definite = is_definite & ZERO.is_below(pivot) & pivot.is_below(Real::all(f64::INFINITY));
        scale(&mut w.row_mut(j)[..=j], ONE / pivot.sqrt());
    }
    (w, is_definite)
}

/// By Gauss-Jordan elimination, in which each lane exchanges its own rows. A singular lane gets NaN or infinity.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn inverse(mut a: Stack) -> Stack {
    let n = a.rows;
    let mut exchanges = Vec::new();
    for k in 0..n {
        let mut rest = ZERO;
        for i in k + 1..n {
            rest = a[(i, k)].abs().max(rest);
        }
        let is_poor = (a[(k, k)].abs() * PIVOT_SLACK).is_below(rest);
        for lane in (0..if is_poor.any() { WIDTH } else { 0 }).filter(|&lane| is_poor.0[lane]) {
            let best = (k + 1..n).find(|&i| a[(i, k)].0[lane].abs() == rest.0[lane]).unwrap_or(k + 1);
            let (upper, lower) = a.two_rows(k, best);
            upper.iter_mut().zip(lower).for_each(|(x, y)| std::mem::swap(&mut x.0[lane], &mut y.0[lane]));
            exchanges.push((lane, k, best));
        }
        let factor = ONE / std::mem::replace(&mut a[(k, k)], ONE);
        scale(a.row_mut(k), factor);
        for i in (0..n).filter(|&i| i != k) {
            let (own, pivot) = a.two_rows(i, k);
            let part = std::mem::take(&mut own[k]);
            subtract_scaled(own, part, pivot);
        }
    }
    for (lane, first, second) in exchanges.into_iter().rev() {
        for i in 0..n {
            let row = a.row_mut(i);
            (row[first].0[lane], row[second].0[lane]) = (row[second].0[lane], row[first].0[lane]);
        }
    }
    a
}
