from ._scans.load import load_scan as load_scan
