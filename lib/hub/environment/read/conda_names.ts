// What conda's packages are called on PyPI. A name that is not known here may mean something else there.

const SAME =
  `absl-py accelerate aiohttp albumentations attrs beautifulsoup4 black bokeh boto3 catboost click cython dask
  datasets diffusers einops fastapi flake8 flask ftfy gdown gensim gradio h5py huggingface-hub hydra-core imageio
  ipykernel ipython ipywidgets isort jinja2 joblib jupyter jupyterlab librosa lightning lxml matplotlib mlflow mypy
  networkx ninja nltk notebook numba numpy omegaconf openpyxl optuna packaging pandas peft pillow plotly polars protobuf
  psutil pyarrow pydantic pytest python-dotenv pytorch-lightning pyyaml regex requests rich ruff safetensors
  scikit-image scikit-learn scipy seaborn sentencepiece setuptools six spacy statsmodels streamlit sympy tabulate
  tensorboard tensorboardx termcolor timm tokenizers toml torchmetrics tqdm transformers typing-extensions wandb wheel
  xarray`;

/** Always from PyPI, whose builds bring their own CUDA. Conda would pick the CPU's on a machine with no GPU. */
export const TORCH_NAMES = new Map([
  ["pytorch", "torch"],
  ["pytorch-gpu", "torch"],
  ["torchvision", "torchvision"],
  ["torchaudio", "torchaudio"],
]);

export const PYPI_NAMES = new Map([
  ...SAME.split(/\s+/).map((name) => [name, name] as const),
  ...TORCH_NAMES,
  ...Object.entries({
    "matplotlib-base": "matplotlib",
    opencv: "opencv-python",
    "py-opencv": "opencv-python",
    pytables: "tables",
  }),
]);

/** These only choose among conda's builds of PyTorch. */
export const TORCH_SWITCH = /^(pytorch-cuda|pytorch-mutex|cpuonly|torchtriton)$/;

/** No reason to use conda: the image or PyTorch's own wheel has them. */
export const PROVIDED = /^(pip|cudatoolkit|cudnn|cuda-version|ffmpeg|git|git-lfs|curl|wget|ca-certificates|openssl)$/;

/** The runtimes of Windows and macOS. */
export const FOREIGN =
  /^(vc|vc14-runtime|vs20\d\d-runtime|vcomp14|ucrt|m2w64-.*|msys2-.*|win-inet-pton|wincertstore|winpty|pywinpty|pywin32|icc-rt|libwinpthread|(console|powershell)-shortcut|libcxx|libcxxabi|libgfortran|llvm-openmp|appnope|python-app|pyobjc.*|tensorflow-deps)$/;
