# The public names. Editors read this file, and `__init__.py` loads them from it on first use.

from . import optimize as optimize
from . import plots as plots
from . import pure as pure
from .decisions.forecast import forecast as forecast
from .decisions.maintenance.maintain import maintain as maintain
from .errors import InputError as InputError
from .errors import PileUpError as PileUpError
from .estimation.batch import fit_batch as fit_batch
from .estimation.fit import fit as fit
from .estimation.objectives import objective as objective
from .history.history import History as History
from .inference.checks import check as check
from .inference.compare import compare as compare
from .inference.growth import reliability_growth as reliability_growth
from .inference.load import load as load
from .inference.posterior.infer import infer as infer
from .inference.profile import profile as profile
from .inference.trend import mean_cumulative as mean_cumulative
from .models.baselines.baseline import Baseline as Baseline
from .models.baselines.gamma_lognormal import Gamma as Gamma
from .models.baselines.gamma_lognormal import Lognormal as Lognormal
from .models.baselines.log_linear import LogLinear as LogLinear
from .models.baselines.weibull import Exponential as Exponential
from .models.baselines.weibull import QExponential as QExponential
from .models.baselines.weibull import QWeibull as QWeibull
from .models.baselines.weibull import Weibull as Weibull
from .models.intensity_reduction import ARI as ARI
from .models.likelihood import log_likelihood as log_likelihood
from .models.model import Model as Model
from .models.renewal import solve_renewal as solve_renewal
from .models.rules import ARA as ARA
from .models.rules import AgeRule as AgeRule
from .models.rules import KijimaI as KijimaI
from .models.rules import KijimaII as KijimaII
from .models.rules import Minimal as Minimal
from .models.rules import Mixed as Mixed
from .models.rules import Renewal as Renewal
from .reading.read import example as example
from .reading.read import read as read
from .report.page import write_report as write_report
from .simulation.expected import expected_failures as expected_failures
from .simulation.expected import expected_times as expected_times
from .simulation.paths import simulate as simulate
from .study.run import run_study as run_study

__version__: str
