"""Export to ONNX. Only ``export`` may be imported without the extra."""
