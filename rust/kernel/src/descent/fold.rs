//! Maps from free coefficients φ onto the laws θ that keep their bounds. Each covers all of those, and folds
//! back smoothly at their edge.
//!
//! Between two bounds, θ - middle = φ sin(g) / g, where g is φ's largest size over the half width.
//! Beyond one, θ is φ moved by a constant, until its nearest value lies √(g² + u²) - u from the bound,
//! where that of φ lies g from zero.

use crate::linalg::vector::{add_scaled, dot};

/// At a fold the gradient vanishes, so a start lies this far inside, as a share of the half width or of u.
const INSIDE: f64 = 1e-4;
/// u, in the law's natural units.
const ROUNDNESS: f64 = 0.1;
/// Below this g, sin(g) / g is 1.
const FLAT: f64 = 1e-6;

/// The largest value of a law, and the basis functions' values there; then both for its negative.
pub type Extremes = [(f64, Vec<f64>); 2];

#[derive(Clone, Copy)]
pub enum Fold {
    Free,
    Fixed(f64),
    Between {
        middle: f64,
        half: f64,
    },
    /// sign · (θ - edge) ≥ 0
    Beyond {
        edge: f64,
        sign: f64,
        roundness: f64,
    },
}

/// dθ = shrink dφ + along (normal · dφ)
pub struct Jacobian {
    shrink: f64,
    along: Vec<f64>,
    normal: Vec<f64>,
}

impl Jacobian {
    pub fn pull_back(&self, gradient: &mut [f64]) {
        let (radial, own) = (dot(&self.along, gradient), &mut gradient[..self.along.len()]);
        own.iter_mut().for_each(|x| *x *= self.shrink);
        add_scaled(own, radial, &self.normal);
    }
}

fn largest([up, down]: Extremes) -> (f64, Vec<f64>) {
    if up.0 >= down.0 { up } else { down }
}

/// How far a law's nearest value lies inside zero, and the gradient of minus that.
fn room([up, down]: Extremes, sign: f64) -> (f64, Vec<f64>) {
    let (outermost, normal) = if sign > 0.0 { down } else { up };
    (-outermost, normal)
}

impl Fold {
    pub fn new((low, high): (f64, f64), unit: f64) -> Fold {
        let roundness = ROUNDNESS * unit;
        match (low.is_finite(), high.is_finite()) {
            _ if low == high => Fold::Fixed(low),
            (true, true) => Fold::Between { middle: 0.5 * low + 0.5 * high, half: 0.5 * high - 0.5 * low },
            (true, false) => Fold::Beyond { edge: low, sign: 1.0, roundness },
            (false, true) => Fold::Beyond { edge: high, sign: -1.0, roundness },
            (false, false) => Fold::Free,
        }
    }

    /// The constant φ whose θ is nearest to zero.
    pub fn origin(self) -> f64 {
        match self {
            Fold::Between { middle, half } => half * (-middle / half).clamp(-1.0, 1.0).asin(),
            Fold::Beyond { edge, sign, .. } => sign * (-sign * edge).max(0.0),
            _ => 0.0,
        }
    }

    /// Turns φ into θ. `constant` is the place of the basis function 1, which a law without symmetric bounds has.
    pub fn apply(
        self,
        law: &mut [f64],
        constant: usize,
        extremes: impl Fn(&[f64]) -> Extremes,
    ) -> Option<Jacobian> {
        match self {
            Fold::Free => None,
            Fold::Fixed(value) => {
                law[constant] = value;
                None
            }
            Fold::Between { middle, half } => {
                let (size, mut normal) = largest(extremes(law));
                let angle = size / half;
                let jacobian = (angle > FLAT).then(|| {
                    let (shrink, along) = (libm::sin(angle) / angle, law.to_vec());
                    normal.iter_mut().for_each(|x| *x *= (libm::cos(angle) - shrink) / size);
                    law.iter_mut().for_each(|x| *x *= shrink);
                    Jacobian { shrink, along, normal }
                });
                law[constant] += middle;
                jacobian
            }
            Fold::Beyond { edge, sign, roundness } => {
                let (room, normal) = room(extremes(law), sign);
                let length = libm::hypot(room, roundness);
                law[constant] += edge + sign * (length - roundness - room);
                let mut along = vec![0.0; law.len()];
                along[constant] = sign * (1.0 - room / length);
                Some(Jacobian { shrink: 1.0, along, normal })
            }
        }
    }

    /// Turns θ into φ, or into the φ of a law nearby that is within the bounds.
    pub fn undo(self, law: &mut [f64], constant: usize, extremes: impl Fn(&[f64]) -> Extremes) {
        match self {
            Fold::Free | Fold::Fixed(_) => {}
            Fold::Between { middle, half } => {
                law[constant] -= middle;
                let share = largest(extremes(law)).0 / half;
                let stretch = if share > 0.0 { share.min(1.0 - INSIDE).asin() / share } else { 1.0 };
                law.iter_mut().for_each(|x| *x *= stretch);
            }
            Fold::Beyond { edge, sign, roundness } => {
                law[constant] -= edge;
                let room = room(extremes(law), sign).0;
                let kept = room.max(INSIDE * roundness);
                law[constant] += sign * ((kept * (kept + 2.0 * roundness)).sqrt() - room);
            }
        }
    }
}
