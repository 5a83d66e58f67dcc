"""Write reference.npz: the embeddings that the transformers library computes for the generated test images.

From the checkout, in an environment with torch, transformers and Pillow:

    python -m tests.preprocessing.pretrained.make_reference
"""

from pathlib import Path

import numpy as np
from PIL import Image

from tests.helpers.drawings import make_reference_images

MODEL_OPTIONS = {
    "pretrained_model_name_or_path": "facebook/dinov2-small",
    "revision": "ed25f3a31f01632728cabb09d1542f84ab7b0056",
}


def main():
    import torch
    import transformers

    processor = transformers.BitImageProcessorPil.from_pretrained(
        **MODEL_OPTIONS, size={"height": 224, "width": 224}, do_center_crop=False
    )
    model_inputs = processor([Image.fromarray(pixels) for pixels in make_reference_images()], return_tensors="pt")
    with torch.inference_mode():
        tokens = transformers.AutoModel.from_pretrained(**MODEL_OPTIONS)(**model_inputs).last_hidden_state.numpy()
    np.savez(
        Path(__file__).with_name("reference.npz"),
        class_tokens=tokens[:, 0],
        patch_means=tokens[:, 1:].mean(axis=1),
        made_by=f"transformers {transformers.__version__}, torch {torch.__version__}",
    )


if __name__ == "__main__":
    main()
