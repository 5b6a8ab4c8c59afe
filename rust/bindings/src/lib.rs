//! `netgain._kernel`: converts arrays, releases the GIL and maps errors. The stubs are in `_kernel.pyi`.

mod convert;
mod descent;
mod expression;
mod network;
mod norm;
mod stop;

use pyo3::prelude::*;

#[pymodule]
fn _kernel(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("GAIN_MARGIN", netgain_kernel::optimum::GAIN_MARGIN)?;
    module.add("MAX_PROOF_PARAMETERS", netgain_kernel::certify::MAX_PARAMETERS)?;
    module.add_class::<expression::Scope>()?;
    module.add_class::<expression::Expression>()?;
    module.add_class::<network::Network>()?;
    module.add_class::<stop::Stop>()?;
    module.add_function(wrap_pyfunction!(descent::lower_terms, module)?)?;
    module.add_function(wrap_pyfunction!(descent::lower_energy, module)?)?;
    module.add_function(wrap_pyfunction!(descent::lower_abscissa, module)?)?;
    module.add_function(wrap_pyfunction!(descent::lower_barrier, module)?)?;
    module.add_function(wrap_pyfunction!(descent::lower_newton, module)?)?;
    module.add_function(wrap_pyfunction!(norm::norm, module)?)?;
    module.add_function(wrap_pyfunction!(norm::norms, module)?)?;
    module.add_function(wrap_pyfunction!(norm::peaks, module)?)
}
