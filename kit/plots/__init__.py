"""Results as Bokeh figures: general ones here, and one module for each subject."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
