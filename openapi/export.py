"""Print the service's OpenAPI document. `make openapi` saves it as openapi.json."""

import json

from onebit.api.app import create_app
from onebit.api.service import Service
from onebit.settings import Settings

if __name__ == "__main__":
    # Nothing connects to this address.
    service = Service(Settings.model_construct(redis_url="redis://127.0.0.1"))
    print(json.dumps(create_app(service).openapi(), indent=2, ensure_ascii=False))
