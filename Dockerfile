FROM python:3.11-slim

RUN useradd --create-home --uid 10001 onebit && install -d -o onebit /data

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY service /src/service
COPY worker /src/worker
RUN pip install --no-cache-dir -c /src/constraints.txt /src && rm -r /src

USER onebit
WORKDIR /data
# Compile the solver into the user's cache now. On another kind of processor, the first start
# compiles it again.
RUN python -c "from onebit.solver.warm_up import warm_up; warm_up()"

EXPOSE 8000
CMD ["onebit", "serve", "--host", "0.0.0.0"]
