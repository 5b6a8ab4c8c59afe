//! Polynomials of degree three at most in one variable, whose extremes have a closed form.
//! Whatever is no such polynomial has coefficients that are NaN.

use super::{Function, Number};

/// The coefficients, from the constant one up.
#[derive(Clone, Copy)]
pub struct Cubic(pub [f64; 4]);

impl Cubic {
    const OTHER: Cubic = Cubic([f64::NAN; 4]);

    pub fn is_finite(&self) -> bool {
        self.0.iter().all(|x| x.is_finite())
    }

    fn as_constant(&self) -> Option<f64> {
        (self.0[1..] == [0.0; 3]).then_some(self.0[0])
    }

    /// The highest value on [-1, 1].
    pub fn maximum(&self) -> f64 {
        let [constant, linear, square, cube] = self.0;
        let value = |x: f64| constant + x * (linear + x * (square + x * cube));
        // The roots of the derivative, without cancellation or overflow. NaN stands for none.
        let size = linear.abs().max(square.abs()).max(cube.abs());
        let [a, b, c] = [3.0 * cube / size, square / size, linear / size];
        let far = -(b + (b * b - a * c).sqrt().copysign(b));
        let inside = [-1.0, 1.0, far / a, c / far].into_iter().filter(|x| x.abs() <= 1.0);
        inside.map(value).fold(f64::NEG_INFINITY, f64::max)
    }
}

impl Number for Cubic {
    fn constant(value: f64) -> Cubic {
        Cubic([value, 0.0, 0.0, 0.0])
    }

    fn negated(&self) -> Cubic {
        Cubic(self.0.map(|x| -x))
    }

    fn plus(&self, other: &Cubic) -> Cubic {
        Cubic(std::array::from_fn(|k| self.0[k] + other.0[k]))
    }

    fn times(&self, other: &Cubic) -> Cubic {
        let mut terms = [0.0; 7];
        for (i, left) in self.0.iter().enumerate() {
            other.0.iter().enumerate().for_each(|(j, right)| terms[i + j] += left * right);
        }
        if terms[4..] == [0.0; 3] { Cubic(std::array::from_fn(|k| terms[k])) } else { Cubic::OTHER }
    }

    fn over(&self, other: &Cubic) -> Cubic {
        other.as_constant().map_or(Cubic::OTHER, |divisor| Cubic(self.0.map(|x| x / divisor)))
    }

    fn apply(&self, function: Function) -> Cubic {
        match (self.as_constant(), function) {
            (Some(value), _) => Cubic::constant(function.at(value)),
            (None, Function::Power(1.0)) => *self,
            (None, Function::Power(2.0)) => self.times(self),
            (None, Function::Power(3.0)) => self.times(self).times(self),
            _ => Cubic::OTHER,
        }
    }
}
