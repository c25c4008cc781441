import os

# Set before any vendor SDK is imported: no test may contact a cloud service.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["QDK_PYTHON_TELEMETRY"] = "none"
