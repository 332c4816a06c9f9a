import gc
import os
import tempfile
from importlib.metadata import version

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", RDTED_CACHE_DIR="")

# A kernel that recurs needs compiling only once. An unknown flag would end the process, so the
# cache is for the version on which it is known.
_kernels = tempfile.TemporaryDirectory()
if version("jaxlib").startswith("0.10."):
    os.environ["XLA_FLAGS"] = (
        f"--xla_gpu_kernel_cache_file={_kernels.name}/kernels "
        "--xla_gpu_enable_llvm_module_compilation_parallelism=true"  # which the cache needs
    )
gc.set_threshold(200_000, 50, 50)  # tracing makes many objects and little garbage


def pytest_configure():
    import jax

    jax.default_backend = lambda: "gpu"  # so that everything is traced and routed as it is there
