from pathlib import Path
from typing import Annotated

import platformdirs
import typer

DEFAULT_HOME = platformdirs.user_data_path("dptost-site", appauthor=False)

HomeOption = Annotated[
    Path, typer.Option("--home", envvar="DPTOST_SITE_HOME", metavar="DIR", help="The site's private folder.")
]
