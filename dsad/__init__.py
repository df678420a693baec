"""Decentralized sparse quantile regression.

`Forecaster` forecasts a long data frame. `DSADRegressor` is a scikit-learn estimator.
`fit_network` takes each device's arrays and needs only NumPy.
Those are in `api`, and the command is in `cli`. Only names imported from `dsad` itself are public.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dsad.api.forecaster import Forecaster as Forecaster
    from dsad.api.network import NetworkFit as NetworkFit
    from dsad.api.network import fit_network as fit_network
    from dsad.api.penalty import Penalty as Penalty
    from dsad.api.regressor import DSADRegressor as DSADRegressor
    from dsad.api.rounds import Round as Round
    from dsad.model_files import load_model as load_model
    from dsad.model_files import save_model as save_model
    from dsad_errors import InputError as InputError
    from dsad_model.document import Fit as Fit
    from dsad_model.document import Model as Model
    from dsad_protocol.errors import RunError as RunError

    __version__: str

# Names load on first use: the command line and the agents import this package, and must start light.
_MODULES = {
    "DSADRegressor": "dsad.api.regressor",
    "Forecaster": "dsad.api.forecaster",
    "NetworkFit": "dsad.api.network",
    "fit_network": "dsad.api.network",
    "Penalty": "dsad.api.penalty",
    "Round": "dsad.api.rounds",
    "load_model": "dsad.model_files",
    "save_model": "dsad.model_files",
    "InputError": "dsad_errors",
    "RunError": "dsad_protocol.errors",
    "Fit": "dsad_model.document",
    "Model": "dsad_model.document",
}

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name
    __all__ = sorted(_MODULES.keys() - {"DSADRegressor"})  # so that `import *` works without scikit-learn

    def __getattr__(name):
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("dsad")
        if name not in _MODULES:
            raise AttributeError(f"module 'dsad' has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULES[name]), name)

    def __dir__():
        from importlib.util import find_spec

        # help() and other inspectors fetch every listed name.
        return sorted({*globals(), *(_MODULES if find_spec("sklearn") else __all__)})
