"""gm/ID tables, and the verification and tuning of a foundry's card (Konishi et al.)."""

from bayesfet.gmid.comparison import error_index
from bayesfet.gmid.fit_tables import tables_from_fit
from bayesfet.gmid.result import GmidResult
from bayesfet.gmid.sources import tables_from_card, tables_from_measurements
from bayesfet.gmid.tables import Sizing, Tables
from bayesfet.gmid.workflow import tune, verify

__all__ = [
    "GmidResult",
    "Sizing",
    "Tables",
    "error_index",
    "tables_from_card",
    "tables_from_fit",
    "tables_from_measurements",
    "tune",
    "verify",
]
