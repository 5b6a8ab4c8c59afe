//! The flag and deadline that end long kernel calls.

use pyo3::prelude::*;

#[pyclass(frozen, module = "netgain._kernel")]
pub struct Stop(pub netgain_kernel::Stop);

impl Stop {
    pub fn never() -> Stop {
        Stop(netgain_kernel::Stop::default())
    }
}

#[pymethods]
impl Stop {
    #[new]
    #[pyo3(signature = (seconds = None))]
    fn new(seconds: Option<f64>) -> Stop {
        Stop(netgain_kernel::Stop::default().child(seconds))
    }

    #[pyo3(signature = (seconds = None))]
    fn child(&self, seconds: Option<f64>) -> Stop {
        Stop(self.0.child(seconds))
    }

    fn request(&self) {
        self.0.request();
    }

    #[getter]
    fn requested(&self) -> bool {
        self.0.requested()
    }

    #[getter]
    fn due(&self) -> bool {
        self.0.due()
    }

    #[getter]
    fn seconds_left(&self) -> Option<f64> {
        self.0.seconds_left()
    }
}
