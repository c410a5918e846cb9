import gc

# With the default of 700, a tenth of the tests' time goes into looking for garbage.
gc.set_threshold(50_000)
