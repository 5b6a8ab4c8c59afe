//! A product of many complex factors that neither overflows nor takes a logarithm for each.

use super::{Complex, power_of_two};

/// The running product is rescaled when it leaves this range, which no single factor's square can span.
const SAFE: std::ops::Range<f64> = 1e-100..1e100;

pub struct Determinant {
    mantissa: Complex,
    log_scale: f64,
}

impl Default for Determinant {
    fn default() -> Determinant {
        Determinant { mantissa: 1.0.into(), log_scale: 0.0 }
    }
}

impl Determinant {
    #[inline(always)]
    pub fn multiply(&mut self, factor: Complex) {
        self.mantissa *= factor;
        let size = self.mantissa.l1_norm();
        if !SAFE.contains(&size) {
            let unit = power_of_two(size);
            self.mantissa /= unit;
            self.log_scale += libm::log(unit);
        }
    }

    /// With an imaginary part between -π and π.
    pub fn log(&self) -> Complex {
        let Complex { re, im } = self.mantissa;
        Complex::new(self.log_scale + libm::log(libm::hypot(re, im)), libm::atan2(im, re))
    }
}
