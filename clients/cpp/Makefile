# On Debian: apt-get install g++ make pkg-config libgrpc++-dev protobuf-compiler-grpc
BUILD ?= build
PROTOS ?= ../../protos
CXXFLAGS ?= -O1

GENERATED := $(BUILD)/cga/v1/study_service

$(BUILD)/worker: worker.cc $(GENERATED).pb.cc
	$(CXX) -std=c++17 $(CXXFLAGS) -I$(BUILD) $$(pkg-config --cflags grpc++ protobuf) -o $@ \
		$^ $(GENERATED).grpc.pb.cc $$(pkg-config --libs grpc++ protobuf) -pthread

$(GENERATED).pb.cc: $(PROTOS)/cga/v1/study_service.proto
	mkdir -p $(BUILD)
	protoc -I$(PROTOS) --cpp_out=$(BUILD) --grpc_out=$(BUILD) \
		--plugin=protoc-gen-grpc=$$(command -v grpc_cpp_plugin) $<
