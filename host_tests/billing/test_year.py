from umbus_tools.bench.year import exported_rows, live_a_year
from umbus_tools.deployment.flash_image import create, read_files


def test_each_month_of_an_eventful_year_is_what_the_meters_counted(tmp_path):
    meters = live_a_year(tmp_path, "esp32", flats=4, interval_s=86400)
    truth = sorted(row for meter in meters for row in meter.true_rows())
    assert len(truth) == 4 * 13 + 1  # in April two meters share a flat
    assert sorted(exported_rows(tmp_path / "flash.img")) == truth
    # The archives alone hold it all, up to the last midnight.
    files = read_files(tmp_path / "flash.img")
    create(tmp_path / "bare.img", {path: files[path] for path in files if path[:4] != "log/"})
    closed = [row for row in truth if row[0] < "2028"]
    assert sorted(exported_rows(tmp_path / "bare.img"))[: len(closed)] == closed
