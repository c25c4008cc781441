import gc
import os

# Set before any vendor SDK is imported: no test may contact a cloud service.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["QDK_PYTHON_TELEMETRY"] = "none"

# The vendors' SDKs hold millions of objects, which each full collection would walk again.
gc.set_threshold(50_000, 20, 100)
