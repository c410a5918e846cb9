"""``vbp snapshot`` on a real Prometheus, with a fake cloud. Run them with: make prometheus-test"""
