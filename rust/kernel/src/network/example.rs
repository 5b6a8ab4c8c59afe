//! A network for tests, all of whose matrices depend on two parameters.

use super::region::Region;
use super::{Controller, Gain, Network, Plant, Sizes, UNBOUNDED};
use crate::expression::Scope;
use crate::linalg::scatter;
use crate::system::Time;

/// A is shifted left by `damping`. The gains are affine in α, and two of them share a law.
pub fn random_network(seed: usize, with_feedthrough: bool, damping: f64) -> Network {
    build(seed, Time::Continuous, [with_feedthrough, false], damping)
}

/// A stable one, whose H₂ norm is finite.
pub fn random_network_in(seed: usize, time: Time, with_dyu: bool) -> Network {
    let is_sampled = time == Time::Discrete;
    build(seed, time, [is_sampled, with_dyu], if is_sampled { 0.0 } else { 3.0 })
}

fn build(seed: usize, time: Time, [with_feedthrough, with_dyu]: [bool; 2], damping: f64) -> Network {
    let sizes = Sizes { states: 4, disturbances: 3, controls: 2, outputs: 5, measurements: 3 };
    let scope = Scope::new(vec![("a".into(), -1.0, 1.0), ("b".into(), -1.0, 1.0)], Vec::new());
    let mut formulas = Vec::new();
    for (row, column) in (0..12).flat_map(|row| (0..9).map(move |column| (row, column))) {
        let is_feedthrough = row >= 4 && (4..7).contains(&column);
        if (row >= 9 && column >= 7 && !with_dyu) || (is_feedthrough && !with_feedthrough) {
            continue;
        }
        let [x, y, z] = [0, 1, 2].map(|k| scatter(1000 * seed + 3 * (9 * row + column) + k));
        let (size, shift) = (
            if is_feedthrough {
                0.1
            } else if row < 4 && time == Time::Discrete {
                0.3
            } else {
                1.0
            },
            if row == column && row < 4 { damping } else { 0.0 },
        );
        let text = format!("{size} * (({x}) + 0.2 * ({y}) * a + 0.2 * ({z}) * sin(b)) - {shift}");
        formulas.push((row, column, scope.parse(&text).unwrap()));
    }
    let gains = [(0, 0, 0), (0, 1, 3), (1, 1, 0), (1, 2, 6)]
        .map(|(control, measurement, first)| Gain {
            control,
            measurement,
            first,
            terms: control,
            bounds: UNBOUNDED,
        })
        .into();
    let basis = ["1", "a", "b"].map(|text| scope.parse(text).unwrap()).into();
    let controller =
        Controller { basis, term_lists: vec![vec![0, 1, 2], vec![0, 2, 1]], gains, coefficient_count: 9 };
    let region = Region::new(vec![-1.0; 2], vec![1.0; 2], Vec::new(), vec![0.0; 2]).unwrap();
    Network::new(Plant::new(sizes, time, 0, Vec::new(), formulas).unwrap(), controller, region).unwrap()
}
