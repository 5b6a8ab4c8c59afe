//! Vector loops, inlined into callers that pick their SIMD level at run time. Sums run in a fixed
//! number of lanes, so that they round alike at every level.

use super::{Complex, ZERO};

#[inline(always)]
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    let (x_blocks, x_rest) = x.as_chunks::<8>();
    let (y_blocks, y_rest) = y[..x.len()].as_chunks::<8>();
    let mut sum = 0.0;
    if !x_blocks.is_empty() {
        let mut lanes = [0.0; 8];
        for (a, b) in x_blocks.iter().zip(y_blocks) {
            for k in 0..8 {
                lanes[k] += a[k] * b[k];
            }
        }
        sum = lanes.iter().sum();
    }
    x_rest.iter().zip(y_rest).fold(sum, |sum, (a, b)| sum + a * b)
}

/// y += factor x
#[inline(always)]
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += factor * x;
    }
}

#[inline(always)]
pub fn largest_magnitude(x: &[f64]) -> f64 {
    // The bit patterns of non-negative floats are ordered, and integer maxima vectorize.
    f64::from_bits(x.iter().fold(0, |largest, x| largest.max(x.abs().to_bits())))
}

/// The sum of x[k] y[k], with x conjugated if `CONJUGATE`.
#[inline(always)]
pub fn complex_dot<const CONJUGATE: bool>(x: &[Complex], y: &[Complex]) -> Complex {
    let (x_blocks, x_rest) = x.as_chunks::<4>();
    let (y_blocks, y_rest) = y[..x.len()].as_chunks::<4>();
    let (mut straight, mut crossed) = (ZERO, ZERO);
    if !x_blocks.is_empty() {
        let (mut straight_lanes, mut crossed_lanes) = ([ZERO; 4], [ZERO; 4]);
        for (a, b) in x_blocks.iter().zip(y_blocks) {
            for k in 0..4 {
                straight_lanes[k] += Complex::new(a[k].re * b[k].re, a[k].im * b[k].im);
                crossed_lanes[k] += Complex::new(a[k].re * b[k].im, a[k].im * b[k].re);
            }
        }
        (straight, crossed) = (straight_lanes.iter().sum(), crossed_lanes.iter().sum());
    }
    for (a, b) in x_rest.iter().zip(y_rest) {
        straight += Complex::new(a.re * b.re, a.im * b.im);
        crossed += Complex::new(a.re * b.im, a.im * b.re);
    }
    if CONJUGATE {
        Complex::new(straight.re + straight.im, crossed.re - crossed.im)
    } else {
        Complex::new(straight.re - straight.im, crossed.re + crossed.im)
    }
}

/// y += factor x, with x conjugated if `CONJUGATE`.
#[inline(always)]
pub fn complex_add_scaled<const CONJUGATE: bool>(y: &mut [Complex], factor: Complex, x: &[Complex]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += factor * if CONJUGATE { x.conj() } else { *x };
    }
}

#[inline(always)]
pub fn length(x: &[Complex]) -> f64 {
    x.iter().map(Complex::norm_sqr).sum::<f64>().sqrt()
}

#[inline(always)]
pub fn scale(x: &mut [Complex], factor: f64) {
    x.iter_mut().for_each(|x| *x *= factor);
}

/// A sum of products that is as accurate as in twice the precision (Ogita, Rump and Oishi's Dot2).
#[derive(Default, Clone, Copy)]
pub struct CompensatedSum {
    sum: f64,
    error: f64,
}

impl CompensatedSum {
    #[inline(always)]
    pub fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        let sum = self.sum + product;
        let taken = sum - self.sum;
        self.error += (self.sum - (sum - taken)) + (product - taken) + a.mul_add(b, -product);
        self.sum = sum;
    }

    pub fn value(self) -> f64 {
        self.sum + self.error
    }
}
