"""Whether a stored run may go on, and with which field and settings."""

from dataclasses import asdict, replace

import xarray as xr

from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._result import record
from pcpjax._result.method import Learned
from pcpjax._result.settings import Settings


def settings_to_resume(earlier: xr.DataTree, field: Field, settings: Settings) -> Settings:
    """The settings to go on with. Only how long to run may differ from before."""
    before = Settings(**record.get_json(earlier, "settings"))
    settings = replace(settings, chains=settings.chains or before.chains)
    for name, value in asdict(before).items():
        if name not in ("ess", "max_draws") and value != getattr(settings, name):
            raise cannot_resume(f"the settings ({name} was {value!r})")
    now = record.new_tree(field, settings, Learned())
    if now.attrs["precision"] != earlier.attrs["precision"]:
        raise cannot_resume(f"the settings (it ran in {record.get_json(earlier, 'precision')})")
    if record.fingerprint(now) != record.fingerprint(earlier):
        raise cannot_resume("the data (catalogue, window, galaxies or priors)")
    return settings


def cannot_resume(what: str) -> InputError:
    return InputError(
        f"Cannot resume: {what} have changed since that run. Undo the change, or start afresh "
        "with --overwrite."
    )
