from . import agro as agro
from . import bias as bias
from . import cascade as cascade
from . import datasets as datasets
from . import evaporation as evaporation
from . import frequency as frequency
from . import gaps as gaps
from . import generator as generator
from . import homogeneity as homogeneity
from . import io as io
from . import joint as joint
from . import multifractal as multifractal
from . import pca as pca
from . import plots as plots
from . import quality as quality
from . import regression as regression
from . import runoff as runoff
from . import spatial as spatial
from . import study as study
from . import widgets as widgets
from .core.errors import DataWarning as DataWarning
from .core.errors import InputError as InputError

__version__: str
