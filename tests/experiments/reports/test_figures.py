"""What figures show, read back from their artists and files."""

import io

import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from pytest import approx

import drsim

from homes import home


def area(shading):
    """In kWh, by the shoelace formula on each side of zero. The time axis is in days."""
    [path] = shading.get_paths()
    days, power_kw = path.vertices.T
    hours, sides = 24 * (days - days[0]), (power_kw.clip(min=0), power_kw.clip(max=0))
    return sum(abs(hours @ np.roll(kw, 1) - kw @ np.roll(hours, 1)) / 2 for kw in sides)


@pytest.mark.parametrize("step", ["5min", "15min", "1h"])
def test_street_figure_shades_the_energy_beyond_the_limits(step):
    """The load passes 4 kW by 2 kW for 15 minutes. Then PV passes 3 kW by 2 kW for 15 minutes."""
    site = {
        "base_load_kw": {"daily": {"00:00": 6, "00:15": 0}},
        "pv_kw": {"daily": {"00:00": 0, "00:30": 5, "00:45": 0}},
    }
    one = home(site=site, start="2026-06-10T00:00", duration="2h", step=step)
    feeder = {"import_limit_kw": {"daily": {"00:00": 4, "00:45": 1}}, "export_limit_kw": 3}
    record = drsim.run(drsim.Street(homes=[{"scenario": one}], feeder=feeder), "thermostat")
    [shading] = record.plot().axes[0].collections
    assert area(shading) == approx(1.0, abs=1e-4)
    for path in shading.get_paths():
        assert set(path.vertices[:, 1].round(6)) <= {6, 4, 0, -3, -5}


def factor_panel(key, levels):
    study = {
        "set": {"duration": "1h"},
        "controller": "thermostat",
        "factors": {f"set.{key}": levels},
    }
    return drsim.study(study, workers=0).figures()["factors"].axes[0]


@pytest.mark.parametrize(("levels", "scale"), [([5, 0, 1], "linear"), ([0.01, 0.1, 1], "log")])
def test_numeric_levels_stand_at_their_values(levels, scale):
    panel = factor_panel("site.base_load_kw", levels)
    assert list(panel.lines[-1].get_xdata()) == sorted(levels)
    assert panel.get_xscale() == scale


@pytest.mark.slow
def test_pdfs_have_no_type_3_fonts(tmp_path):
    record = drsim.run(home(), "thermostat", out=tmp_path)
    record.plot().savefig(tmp_path / "own.pdf")
    drsim.report(tmp_path)
    files = [path.read_bytes() for path in tmp_path.rglob("*.pdf")]
    assert len(files) > 1
    assert all(b"/FontFile2" in file and b"/Type3" not in file for file in files)


def test_page_of_a_users_pdf_keeps_that_files_kind_of_font():
    with PdfPages(file := io.BytesIO()) as pages:
        pages.savefig(drsim.run(home(), "thermostat").plot())
    assert b"/Type3" in file.getvalue() and b"/FontFile2" not in file.getvalue()
