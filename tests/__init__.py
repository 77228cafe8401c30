from ctxtts.runtime.blas import start_with_one_blas_thread

start_with_one_blas_thread()  # As the command line does: most tests call its commands inside this process.
