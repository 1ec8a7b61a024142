import os


def pytest_collection_modifyitems(items):
    """In the run that test_shortened.py starts, leaves out the tests of compiled modules.

    Those modules are always compiled from shortened source, so the ordinary run has covered them.
    """
    if os.environ.get("UMBUS_SHORTENED"):
        items[:] = [
            item
            for item in items
            if "micropython" not in item.fixturenames and item.path.name != "test_package_json.py"
        ]
