"""From the image of one line of text, through RapidOCR, to corrected text.

pip install ./clients/python rapidocr onnxruntime
python clients/python/examples/ocr_line.py clients/python/examples/line.png
"""

import argparse
import os

import cv2
import numpy as np
from rapidocr import RapidOCR

import gstar


def recognize(path: str) -> gstar.Segment:
    """Runs RapidOCR's recognizer, stopping before it keeps only each frame's best label."""
    image = cv2.imread(path)
    if image is None:
        raise SystemExit(f"{path}: cannot read the image")
    engine = RapidOCR(params={"Global.log_level": "error"})
    engine(image, use_det=False, use_cls=False)  # It loads its recognizer on first use.
    recognizer = engine.text_rec
    _, height, least_width = recognizer.rec_image_shape
    aspect = max(image.shape[1] / image.shape[0], least_width / height)
    matrix = recognizer.session(recognizer.resize_norm_img(image, aspect)[np.newaxis])
    return gstar.ctc(matrix, recognizer.postprocess_op.character, blank=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("image")
    parser.add_argument("--server", default="localhost:50051")
    args = parser.parse_args()
    # ONNX Runtime, which RapidOCR loads on first use, would otherwise report to its maker.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

    with gstar.Client(args.server) as client:
        result = client.decode(recognize(args.image), profile="paddleocr-v6")
    print("RapidOCR:", result.recognizer_text)
    print("gstar:   ", gstar.best_text(result))


if __name__ == "__main__":
    main()
