"""What every Python test imports: paths, a way to run bmstool, and a main that reports skips to ctest."""
import json
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BMS_BUILD_DIR", ROOT / "build"))
SHARED = Path(os.environ.get("BMS_SHARED_DIR", ROOT.parent / "shared"))
BMSTOOL = BUILD / "bin" / "bmstool"


def shared(name):
    """The path of a file of measured data; skips the test if it is missing."""
    if not (SHARED / name).exists():
        raise unittest.SkipTest(f"{SHARED / name} is missing")
    return SHARED / name


class TestCase(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.scratch = Path(scratch.name)

    def write(self, name, content):
        path = self.scratch / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def run_command(self, *words, status=0, **options):
        done = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
        self.assertEqual(done.returncode, status, done.stdout[-2000:] + done.stderr[-2000:])
        return done

    def bmstool(self, *words, status=0):
        if not BMSTOOL.exists():
            self.skipTest("bmstool was not built")
        return self.run_command(BMSTOOL, *words, status=status)

    def bmstool_json(self, *words):
        return json.loads(self.bmstool(*words, "--json").stdout)


def main():
    result = unittest.main(exit=False, verbosity=2).result
    if not result.wasSuccessful() or not (result.testsRun or result.skipped):
        sys.exit(1)
    sys.exit(77 if result.skipped else 0)
