# Build from the repository's root: docker build -f deploy/Dockerfile -t gstar .
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    CARGO_PROFILE_RELEASE_STRIP=true cargo install --locked --path . --root /out

# The C library and nothing else. The Japanese model is inside the binary.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /out/bin/gstar /usr/local/bin/gstar
COPY LICENSE-APACHE LICENSE-MIT models/LICENSE-jumandic models/README.md /usr/share/doc/gstar/
USER 65532:65532
ENV GSTAR_LISTEN=0.0.0.0:50051 GSTAR_ADMIN_LISTEN=0.0.0.0:8051
EXPOSE 50051 8051
ENTRYPOINT ["/usr/local/bin/gstar"]
CMD ["serve"]
