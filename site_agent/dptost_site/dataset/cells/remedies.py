"""What to do about a cell that is not a number."""

import re

from dptost_site.dataset.cells.column import UNKNOWN
from dptost_site.dataset.cells.date_spellings import INVALID, day_of
from dptost_site.dataset.cells.durations import seconds_in
from dptost_site.dataset.fields import NumberField


def remedy_for(cell: object, field: NumberField) -> str:
    """As advice for `refuse_any`."""
    text = str(cell).strip()
    if field.key != "where" and seconds_in(text, "h:mm") != UNKNOWN:
        other = f'If the column holds durations, set duration_unit = "minutes", or another unit, {field.place}.'
    elif field.key == "time" and min(day_of(re.sub(r"[ T:]\d\d?:.*", "", text))[:3]) != INVALID:
        other = 'For the days between two dates, write time = { from = "a column", to = "a column" }.'
    else:
        return field.remedy
    return f"{other} Otherwise: {field.remedy}"
